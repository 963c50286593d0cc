"""The terms that both kinds of regression can have: covariates, seasons, varying coefficients and the interaction."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.draws import band
from spacetime_sir.core.fit import ESS_TARGET, Fit
from spacetime_sir.core.naming import distinct_names, model_name, model_title
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.inference.diagnostics.cells import CELL_RHAT_LIMIT, LEAST_CELL_ESS, SHARE_AT_TARGET
from spacetime_sir.models.county.regression.covariates import covariates
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.models.county.regression.structure import SEASON_EFFECT, by_region, by_time
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.models.county.risk_patterns import BAND
from spacetime_sir.plots import region_map
from spacetime_sir.plots.intervals import interval_rows
from spacetime_sir.plots.risks import coefficient_course, seasons
from spacetime_sir.plots.style import GREY, literal, stamp
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.families.county.mapped import stamped
from spacetime_sir.report.families.county.meanings import effect_scale, meaning
from spacetime_sir.report.page import Block, Callout, Figure, Section, Table
from spacetime_sir.report.risks import LIKELY, ratio
from spacetime_sir.report.sections.checks import CHECKS
from spacetime_sir.report.sections.estimates import PARAMETERS
from spacetime_sir.report.sections.forecast import FORECAST
from spacetime_sir.report.sections.maps import map_figure

_MOST_COEFFICIENT_ROWS = 30
_Fits = dict[str, Fit]


def sections(results: Results) -> list[Section]:
    fits = {name: fit for name, fit in results.fits.items() if isinstance(fit.model, Regression)}
    return [
        Section(PARAMETERS, _coefficients(fits)),
        Section("Seasons", _seasons(fits)),
        Section("Varying coefficients", _varying(fits, has_map=results.has_map)),
        Section(FORECAST, _forecast_note(results)),
        Section(CHECKS, _check_note(results)),
        Section("Convergence", _cells(fits)),
    ]


def coefficient_names(fit: Fit) -> list[str]:
    """Those of its covariates, and of its factors' levels."""
    return list(covariates(fit.model, fit.panel)) if isinstance(fit.model, Regression) else []


def _coefficients(fits: _Fits) -> list[Block]:
    """Each covariate's effect under every model that has it. If those are too many, the best models come first."""
    summaries, names = {name: fit.summary() for name, fit in fits.items()}, list(fits)
    pairs = [(covariate, name) for name, fit in fits.items() for covariate in coefficient_names(fit)]
    if not pairs:
        return []
    order = list(dict.fromkeys(covariate for covariate, _ in pairs))
    rows = sorted(pairs[:_MOST_COEFFICIENT_ROWS], key=lambda row: (order.index(row[0]), names.index(row[1])))
    table = pd.DataFrame([summaries[name].loc[covariate] for covariate, name in rows])
    first = fits[pairs[0][1]]

    def draw(ax: Axes) -> None:
        labels = [f"{literal(covariate, 16)}, Model {literal(name, 12)}" for covariate, name in rows]
        interval_rows(ax, labels, table["mean"], table["lower"], table["upper"])
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.set_xlabel(f"Log {effect_scale(first)} for one unit more")
        stamp(ax, caveat(converged=all(fits[name].converged for _, name in rows), simulated=first.panel.simulated))

    caption = "Means and 95% intervals. These are associations between regions, not effects on a person."
    blocks: list[Block] = [Figure("covariates", "Covariate effects", draw, caption, height=1.2 + 0.3 * len(rows))]
    if flawed := dict.fromkeys(name for _, name in rows if "intercept" not in summaries[name].index):
        text = (
            f"In the published form of {wording.models(flawed)} there is no intercept, so the uncentred covariate "
            "takes its place, and the posterior can have two modes. To estimate the effect, fit again without"
        )
        blocks.append(Callout("This coefficient is not a covariate effect", text, "warning", "--as-published"))
    return blocks


def _draws(fit: Fit, name: str) -> np.ndarray:
    """With the chains laid end to end, on the last axis."""
    values = fit.draws["posterior"][name].to_numpy()
    return np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1)


def _seasons(fits: _Fits) -> list[Block]:
    for name, fit in fits.items():
        if SEASON_EFFECT in (posterior := fit.draws["posterior"].to_dataset()):
            factors = np.exp(_draws(fit, SEASON_EFFECT))
            groups = list(map(str, posterior["season_group"].to_numpy())) if factors.ndim == 3 else [""]
            by_group = factors.reshape(len(groups), *factors.shape[-2:])
            curves = {group: pd.DataFrame(band(x).T, columns=BAND) for group, x in zip(groups, by_group, strict=True)}
            typical = np.log([curve["mean"] for curve in curves.values()]).mean(axis=0)
            peak, low = (_season_name(int(x), len(typical)) for x in (typical.argmax(), typical.argmin()))
            text = (
                f"Under {model_name(name)} the seasonal curve peaks in {peak}, at {ratio(np.exp(np.ptp(typical)))} "
                f"times its low in {low}."
            )
            if len(groups) > 1:
                text += f" That is the average of {len(groups):,} groups of regions, each with its own curve."
            caption = "The part of the risk that returns each year. Bands, where shown, are 95% intervals."
            title = f"{model_title(name)}: the seasons"
            return [text, Figure("seasons", title, stamped(fit, partial(seasons, curves)), caption)]
    return []


def _season_name(position: int, length: int) -> str:
    if length == 12:
        return f"{pd.Timestamp(2001, position + 1, 1):%B}"
    return f"{'quarter' if length == 4 else 'week'} {position + 1}"


def _varying(fits: _Fits, *, has_map: bool) -> list[Block]:
    """Each under the best model in which it varies."""
    blocks: dict[str, list[Block]] = {}
    for name, fit in fits.items():
        for coefficient in getattr(fit.model, "varying", ()):
            if (effect := by_region(coefficient)) in fit.statistics and effect not in blocks:
                blocks[effect] = _by_region(name, fit, coefficient, has_map=has_map)
            if (effect := by_time(coefficient)) in fit.statistics and effect not in blocks:
                blocks[effect] = _by_time(name, fit, coefficient)
    return [block for group in blocks.values() for block in group]


def _by_region(name: str, fit: Fit, coefficient: str, *, has_map: bool) -> list[Block]:
    common, own = _draws(fit, coefficient), _draws(fit, by_region(coefficient))
    names, nouns = distinct_names(fit.panel), wording.nouns(fit.panel)
    table = pd.DataFrame(band(common + own).T, list(names), ["Coefficient", "2.5%", "97.5%"])
    table = table.assign(**{"P(above the common one)": (above := (own > 0).mean(axis=1))})
    values, label = table["Coefficient"], meaning(fit, coefficient)
    lowest, highest = (f"{wording.number(values[x])} in {names[str(x)]}" for x in (values.idxmin(), values.idxmax()))
    blocks: list[Block] = [
        f"Under {model_name(name)} the coefficient of {coefficient} runs from {lowest} to {highest}. With probability "
        f"over {LIKELY:.0%}, it is above the common value of {wording.number(common.mean())} in "
        f"{wording.counted((above > LIKELY).sum(), *nouns)} and below it in {(above < 1 - LIKELY).sum():,}."
    ]
    if has_map:
        draw = stamped(fit, lambda ax: region_map(values, fit.panel, label=label, centre=common.mean(), ax=ax))
        title, caption = f"{model_title(name)}: {coefficient} by {nouns[0]}", "White is the common value."
        blocks.append(map_figure(f"{coefficient}-by-region", title, draw, fit.panel, caption))
    rows = pd.DataFrame({"Region": fit.panel.names, "Id": fit.panel.regions}, list(names)).join(table)
    title, formats = f"The coefficient of {coefficient}, highest first", {"P(above the common one)": ".2f"}
    return [*blocks, Table(rows.sort_values("Coefficient", ascending=False), title, formats=formats, folded=True)]


def _by_time(name: str, fit: Fit, coefficient: str) -> list[Block]:
    draws = _draws(fit, coefficient) + _draws(fit, by_time(coefficient))
    values, period = pd.DataFrame(band(draws).T, fit.panel.dates[-len(draws) :], BAND), fit.panel.period
    first, last = (f"{wording.number(values['mean'][x])} {wording.during(x, period)}" for x in values.index[[0, -1]])
    text = f"Under {model_name(name)} the coefficient of {coefficient} moves from {first} to {last}."
    draw = stamped(fit, partial(coefficient_course, values, "Coefficient", period))
    caption = f"{meaning(fit, coefficient)}: the mean and its 95% interval."
    return [text, Figure(f"{coefficient}-by-time", f"{model_title(name)}: {coefficient} over time", draw, caption)]


def _forecast_note(results: Results) -> list[Block]:
    if results.forecast is None or (fit := results.fits.get(results.forecast.model)) is None:
        return []
    text = (
        "The forecast carries each effect forward by its own prior, and holds the expected counts at their last "
        "values. A walk of order 1 stays level on average, so a trend continues only under a walk of order 2 or with "
        "local trends, which --time and --varying give."
    )
    return [text] if isinstance(fit.model, RiskModel) else []


def _check_note(results: Results) -> list[Block]:
    model = results.best.model
    if not (isinstance(model, Regression) and results.best_name in results.predictive):
        return []
    text = (
        f"{model_title(results.best_name)} has an effect for every count, so it can follow noise as well as risk, and "
        "these checks are easy for it to pass. The option --cross-validate tests it on counts that it has not seen."
    )
    return [text] if model.interaction or (model.spatial and len(results.panel.dates) == 1) else []


def _cells(fits: _Fits) -> list[Block]:
    rows = [
        {
            "Model": name,
            "Largest R-hat": float(fit.pointwise["rhat"].max()),
            "Least ESS": float(fit.pointwise["ess"].min()),
            f"ESS of {ESS_TARGET} or more": float((fit.pointwise["ess"] >= ESS_TARGET).sum())
            / int(fit.pointwise["ess"].count()),
        }
        for name, fit in fits.items()
        if "rhat" in fit.pointwise
    ]
    if not rows:
        return []
    caption = (
        "An interaction has a value for each region and date, and the worst of so many strays by chance. So these "
        f"cells have their own rule: R-hat at most {CELL_RHAT_LIMIT} and ESS at least {LEAST_CELL_ESS} in every one, "
        f"and ESS at least {ESS_TARGET} in {SHARE_AT_TARGET:.0%} of them."
    )
    formats = dict(zip(list(rows[0])[1:], (".3f", ",.0f", ".1%"), strict=True))
    return [Table(pd.DataFrame(rows), "The cells of the interaction", caption, formats=formats)]
