"""The output folder and the report of scenarios from a change-point fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.evaluation.caveats import NOT_CONVERGED
from spacetime_sir.models.changepoints.scenarios import describe_scenario, parse_scenario
from spacetime_sir.models.changepoints.summaries import Course, course
from spacetime_sir.report import wording
from spacetime_sir.report.folder import expendable, output_folder
from spacetime_sir.report.page import Callout, Figure, Page, Section, Table
from spacetime_sir.report.record import RECORD, Arguments, read_record, run_record
from spacetime_sir.report.sections import provenance
from spacetime_sir.report.tables import with_notes, write_csv

_FIT = "fits/fitted.nc"
_QUANTITIES = ("fitted", "cumulative", "growth_rate", "R_t")


def open_fit(source: Path, model: str | None) -> Fit:
    """A saved fit; or from an output folder the named model's, or else its best change-point model's."""
    if not source.is_dir():
        return Fit.load(source)
    try:
        listed = [x for x in read_record(source).get("models", []) if x["specification"]["type"] == "ChangePoints"]
        files = {x["name"]: source / "fits" / Path(x["file"]).name for x in listed}
    except (KeyError, TypeError):
        files = {}
    if not files:
        raise InputError(f"{source} holds no change-point fit. Name the --out folder of the command changepoints.")
    if model is not None and model not in files:
        raise InputError(f"{source} has no change-point model {model}. Choose one of: {', '.join(sorted(files))}.")
    return Fit.load(files[model or next(iter(files))])


class Scenarios:
    """A fit and the scenarios that ``texts`` describe, followed to ``steps`` days after the data."""

    def __init__(self, fit: Fit, texts: Sequence[str], steps: int) -> None:
        self.fit, self.texts, self.steps = fit, list(texts), steps
        self.fits = {describe_scenario(x): x for x in (fit, *(parse_scenario(text, fit) for text in texts))}

    @cached_property
    def courses(self) -> dict[str, Course]:
        return {name: course(fit, self.steps) for name, fit in self.fits.items()}

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The expected cases over the whole period, and their ratio to the fit's, draw by draw."""
        real, levels = next(iter(self.courses.values())).totals, [0.5, 0.025, 0.975]
        rows = [
            [name, *np.quantile(x.totals, levels), *np.quantile(x.totals / real, levels)]
            for name, x in self.courses.items()
        ]
        return pd.DataFrame(
            rows, columns=["scenario", "cases", "lower", "upper", "ratio", "ratio_lower", "ratio_upper"]
        )

    def sentences(self) -> list[str]:
        dates = self.fit.panel.dates
        period = f"from {wording.day(dates[0])} to {wording.day(dates[-1] + pd.Timedelta(days=self.steps))}"
        said = [f"As fitted, {self.totals['cases'][0]:,.0f} cases are expected {period}."]
        for _, row in self.totals.iloc[1:].iterrows():
            ratio, lower, upper = (wording.number(row[name]) for name in ("ratio", "ratio_lower", "ratio_upper"))
            said.append(f"With {row['scenario']}: {row['cases']:,.0f}, or {ratio} times as many ({lower} to {upper}).")
        return said

    def write(self, out: Path, *, report: bool, arguments: Arguments) -> None:
        panel = self.fit.panel
        region = panel.total_id if len(panel.regions) > 1 else panel.regions[0]
        bands = {(name, region, kind): x.bands[kind] for name, x in self.courses.items() for kind in _QUANTITIES}
        series = pd.concat(bands, names=["scenario", "region", "quantity", "date"])
        series = series.set_axis(["lower", "median", "upper"], axis=1).reset_index()
        tables = {
            "scenarios": self.totals,
            "scenario_series": series[["scenario", "region", "date", "quantity", "median", "lower", "upper"]],
            "forecast": pd.concat([fit.forecast(self.steps).to_hubverse(name) for name, fit in self.fits.items()]),
        }
        about = {"scenarios": self.texts, "steps": self.steps, "converged": self.fit.converged}
        record = run_record(panel, page="what_if", seed=self.fit.seed, arguments=arguments, **about)
        with output_folder(out, record) as folder:
            for name, table in tables.items():
                noted = with_notes(table, dict.fromkeys(self.fits, self.fit.converged), simulated=panel.simulated)
                write_csv(noted, folder / f"{name}.csv")
            self.fit.save(folder / _FIT)
            if report:
                from spacetime_sir.report.render import write_page

                with expendable("The report"):
                    write_page(self.page(record), folder)

    def page(self, record: Mapping[str, object]) -> Page:
        from spacetime_sir.plots.changepoints import overview

        fit, (real, *others) = self.fit, self.courses
        figure = Figure(
            "scenarios",
            "The fit and the scenarios",
            lambda axes: overview(axes, self.courses[real], {name: self.courses[name] for name in others}),
            "Medians with 95% bands for the expected counts, which are on logarithmic scales.",
            height=7.5,
            wide=True,
            panels=(3, 1),
        )
        headings = ["Scenario", "Cases", "2.5%", "97.5%", "Ratio to the fit", "Ratio, 2.5%", "Ratio, 97.5%"]
        table = Table(self.totals.set_axis(headings, axis=1), formats=dict.fromkeys(headings[1:4], ",.0f"))
        caution = (
            f"Each scenario replays the draws of the fitted model ({fit.model.describe()}) with other changes and all "
            "else equal. It does not show what caused a change, nor how people would have responded to other counts."
        )
        return Page(
            title=f"{wording.place(fit.panel)}: what if",
            subtitle=wording.extent(fit.panel),
            headline=" ".join(self.sentences()),
            findings=[] if fit.converged else [Callout(NOT_CONVERGED, fit.verdict(), "bad")],
            sections=[Section("Scenarios", [caution, figure, table]), *provenance.closing_sections(record)],
            unconverged=[] if fit.converged else [fit.model.describe()],
            simulated=fit.panel.simulated,
        )


def load_page(folder: Path, record: Mapping[str, object]) -> Page:
    texts, steps = record.get("scenarios"), record.get("steps")
    if not isinstance(texts, list) or not isinstance(steps, int):
        raise InputError(f"{folder / RECORD} is damaged. Run what-if again.")
    return Scenarios(Fit.load(folder / _FIT), [str(text) for text in texts], steps).page(record)
