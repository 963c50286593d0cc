"""What a change-point model adds to the report."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.models.changepoints.model import ChangePoints
from spacetime_sir.models.changepoints.parameters import base_name
from spacetime_sir.models.changepoints.paths import problem_of
from spacetime_sir.models.changepoints.summaries import cautions, change_table, course, last_informed_date
from spacetime_sir.plots import changepoints as plots
from spacetime_sir.plots.maps import region_map
from spacetime_sir.plots.style import stamp
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Block, Callout, Figure, Section, Table
from spacetime_sir.report.sections.estimates import PARAMETERS
from spacetime_sir.report.sections.maps import map_figure

_LEAST_AHEAD = 14
_COLUMNS = 4
_MEANINGS = {
    "lambda": "Infections a day by one infectious person",
    "transient_day": "The change's day, counted from {origin}",
    "transient_len": "Days that the change takes",
    "mu": "Share of the infectious who recover each day",
    "delay": "Median days from becoming infectious to the report",
    "scale_delay": "Spread of the log delay",
    "weekend_factor": "Share of the reports {fate} at the week's low point",
    "offset_modulation": "Phase of that low point: 0 is Monday, 0.9 Sunday, 1.8 Saturday",
    "sigma_obs": "Noise, as a multiple of the count's square root",
    "nu": "The noise's degrees of freedom",
    "offset_obs": "Added to the count in the noise's scale",
    "overdispersion": "Variation beyond the Poisson",
    "median_incubation": "Median days from exposure to being infectious",
    "I_begin": "People infectious on {origin}",
    "I_begin_ratio_log": "Log of I_begin over what the first counts suggest",
    "new_E_begin": "People exposed on a day before {origin}",
    "rho": "How far neighbours' rates are alike",
}


def meaning(fit: Fit, parameter: str) -> str:
    name = base_name(parameter.partition("[")[0])
    base = name.removesuffix("_L1").removesuffix("_L2")
    if base not in _MEANINGS:
        return "Scatter between the regions"
    assert isinstance(fit.model, ChangePoints)
    origin = fit.panel.dates[0] - pd.Timedelta(days=int(fit.draws["constant_data"]["run_in"]))
    text = _MEANINGS[base].format(origin=wording.day(origin), fate="kept" if fit.model.as_published else "lost")
    return text + " (shared level)" * name.endswith("_L1")


def _leader(results: Results) -> tuple[str, Fit]:
    return next((name, fit) for name, fit in results.fits.items() if isinstance(fit.model, ChangePoints))


def change_sentences(fit: Fit) -> list[str]:
    """Each change in words: those of the only region, or the regions' shared level."""
    table = change_table(fit)
    sentences = []
    for _, row in table.head(table["change"].nunique()).iterrows():
        span = " to ".join(f"{row[end].day} {row[end]:%B}" for end in ("earliest_date", "latest_date"))
        sentences.append(
            f"Change {row['change']}, around {wording.day(row['date'])} ({span}): the rate moved by "
            f"{row['factor'] - 1:+.0%} ({row['lower'] - 1:+.0%} to {row['upper'] - 1:+.0%}), "
            f"and R from {row['r_before']:.2f} to {row['r_after']:.2f}."
        )
    return sentences


def findings(results: Results) -> list[Callout]:
    name, fit = _leader(results)
    said = change_sentences(fit) or ["It has one rate throughout."]
    limit = f"The data say nothing about the rate after {wording.day(last_informed_date(fit))}."
    found = [Callout(f"Transmission under {model_name(name)}", " ".join([*said, limit]))]
    return found + [Callout(title, text, "warning") for title, text in cautions(fit).items()]


def sections(results: Results) -> list[Section]:
    name, fit = _leader(results)
    forecast, several = results.forecast, len(fit.panel.regions) > 1
    whole = course(fit, max(_LEAST_AHEAD, 0 if forecast is None else len(forecast.dates) * forecast.step))
    together = " Rates are averaged over the regions, by their numbers of infectious people." * several
    blocks: list[Block] = [
        _caution(fit),
        Figure(
            "overview",
            f"{model_title(name)}: growth, daily cases and their total",
            lambda axes: plots.overview(axes, whole),
            "Medians with 95% bands. The coloured bands are for the expected count, and the grey one for a single "
            f"day's count with its noise. The forecast assumes that the last rate holds.{together}",
            height=7.0,
            wide=True,
            panels=(3, 1),
        ),
        Figure(
            "reproduction-number",
            f"{model_title(name)}: reproduction number",
            lambda ax: plots.reproduction_number(ax, whole),
            "The rate over the recovery rate mu, times the share still susceptible. The data fix the growth rate but "
            f"hardly mu, so its prior sets how far R lies from 1.{together}",
        ),
    ]
    return [
        Section("When transmission changed", [*blocks, *_regional_blocks(name, fit, results.has_map)]),
        Section(PARAMETERS, _prior_blocks(name, fit)),
    ]


def _caution(fit: Fit) -> str:
    model = problem_of(fit).model
    text = (
        f"A change is dated by the {'start' if model.as_published else 'middle'} of its transition. A longer "
        "reporting delay with earlier changes fits the counts almost equally well, so the dates lean on the priors of "
        "both. A change in testing looks just like a change in transmission."
    )
    if not isinstance(model.changes, tuple) and model.changes != 0:
        text += " These changes were placed from the same counts, which flatters their LOO a little."
    return text


def _regional_blocks(name: str, fit: Fit, has_map: bool) -> list[Block]:
    panel, table = fit.panel, change_table(fit)
    if len(panel.regions) == 1 or table.empty:
        return []
    table = table.iloc[table["change"].nunique() :]
    percents = 100 * (table.pivot(index="region", columns="change", values="factor").loc[list(panel.regions)] - 1)
    caption = "The median change in each region's rate. Point at a region for its name and value."
    maps = [
        map_figure(
            f"change-{k}", f"{model_title(name)}: size of change {k}", partial(_draw_map, fit, sizes), panel, caption
        )
        for k, sizes in (percents.items() if has_map else ())
    ]
    shown = percents.rename(columns="Change {}".format)
    formats = dict.fromkeys(shown.columns, "+.0f")
    shown.insert(0, "Region", panel.names)
    return [*maps, Table(shown, "Change in the rate by region, %", "Medians.", formats=formats, folded=has_map)]


def _draw_map(fit: Fit, percents: pd.Series, ax: Axes) -> None:
    # Where every region moved the same way, a scale through zero would paint them all alike.
    mixed, fell = percents.min() < 0 < percents.max(), percents.max() <= 0
    shades = {"centre": 0.0} if mixed else {"cmap": "Blues_r" if fell else "Reds"}
    region_map(percents, fit.panel, label="Change in the spreading rate, %", ax=ax, **shades)  # type: ignore[arg-type]
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))


def _prior_blocks(name: str, fit: Fit) -> list[Block]:
    if not (rows := int(np.ceil(len(plots.shown_parameters(fit)) / _COLUMNS))):
        return []
    caption = (
        "Posteriors in blue, with their medians and 95% intervals, and priors in orange. Where the two agree, the "
        "counts have added little." + " These are the levels that the regions share." * (len(fit.panel.regions) > 1)
    )
    draw = partial(plots.priors_and_posteriors, fit=fit)
    title = f"{model_title(name)}: priors and posteriors"
    return [Figure("priors", title, draw, caption, height=0.5 + 1.35 * rows, wide=True, panels=(rows, _COLUMNS))]
