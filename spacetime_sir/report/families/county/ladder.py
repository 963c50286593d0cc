"""The county models' part of the report: what their numbers mean, and how they can mislead."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.plots import trajectory
from spacetime_sir.plots.style import GREY, from_zero
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Block, Callout, Figure, Section
from spacetime_sir.report.sections.estimates import PARAMETERS, SPATIAL, spatial_model
from spacetime_sir.report.sections.fitted import FITTED
from spacetime_sir.report.sections.forecast import FORECAST
from spacetime_sir.report.sections.ranking import RANKING
from spacetime_sir.spatial.walks import RandomWalk

_Models = dict[str, CountyModel]


def findings(results: Results) -> list[Callout]:
    model = results.best.model
    if not (isinstance(model, CountyModel) and model.time is not None and len(results.fits) > 1):
        return []
    text = (
        f"Model {results.best_name} has an effect for each {wording.period(results.panel)}, and each has seen its own "
        "counts. Ranking first says nothing about its skill at forecasting. To measure that, use"
    )
    return [Callout("A good fit is not a good forecast", text, code="spacetime-sir backtest")]


def sections(results: Results) -> list[Section]:
    models = {name: fit.model for name, fit in results.fits.items() if isinstance(fit.model, CountyModel)}
    if not models:
        return []
    return [
        Section(RANKING if len(results.fits) > 1 else "Model", _form_notes(models)),
        Section(PARAMETERS, _assumptions(results, models)),
        Section(SPATIAL, _map_warning(results, models)),
        Section(FITTED, _total_note(results, models)),
        Section("Transmission", _transmission(results, models)),
        Section(FORECAST, _forecast_note(results, models)),
    ]


def _form_notes(models: _Models) -> list[Block]:
    notes: list[Block] = []
    if any(model.as_published for model in models.values()):
        text = (
            "This is Lawson and Kim's own form, kept for comparison with their paper. Its lag adds 0.001 before taking "
            "logarithms, so days with no case flatten it. Every criterion also includes a fixed term for the first "
            "day, and so cannot be set beside those of the default form."
        )
        notes.append(Callout("As published, flaws included", text, "warning"))
    if days := max(model.smooth for model in models.values()) - 1:
        notes.append(
            f"The fit is to centred {days + 1}-day means. Neighbouring means share their counts, so it looks closer "
            "than a fit to daily counts would, and its criteria cannot be compared with theirs."
        )
    return notes


def _assumptions(results: Results, models: _Models) -> list[Block]:
    name, model = next(iter(models.items()))
    where = "The section on sensitivity shows" if "sensitivity" in results.tables else "The option --sensitivity shows"
    return [
        f"Model {name} assumes that {100 * model.asymptomatic_share:.3g}% of infections are asymptomatic, and a "
        f"recovery rate of {model.recovery_rate:g}. Neither is estimated: the counts say almost nothing about them. "
        f"{where} how the results move with the share."
    ]


def _map_warning(results: Results, models: _Models) -> list[Block]:
    name, population = spatial_model(results), results.panel.population
    if name not in models or models[name].mixing != "density" or population is None or np.ptp(population) == 0:
        return []
    if "intercept" not in results.fits[name].statistics and results.panel.covariates and models[name].covariates:
        text = (
            f"In the published form of Model {name} an uncentred covariate stands in for the intercept, and the "
            "spatial effect mostly cancels that covariate again. For a map of risk, fit again without"
        )
        return [Callout("This is not a map of risk", text, "warning", "--as-published")]
    effects = results.fits[name].effects()["mean"]
    evidence = ""
    if len(effects) >= 10 and np.ptp(effects) > 0:
        correlation = np.corrcoef(effects, np.log(population))[0, 1]
        evidence = f" Here the effect's correlation with log population is {correlation:.2f}."
    text = (
        "The lag counts infections, not their share of the population. So the spatial effect, and any covariate's, "
        f"partly measure how large a region is.{evidence} Before acting on either, compare a fit "
        f"{'in the default form ' if models[name].as_published else ''}with"
    )
    return [Callout("Size can pass for risk", text, "warning", "--mixing frequency")]


def _total_note(results: Results, models: _Models) -> list[Block]:
    if (model := models.get(results.best_name)) is None:
        return []
    text = "Each fitted count builds on the reported count before it, so the line is one step ahead and no more."
    if model.time is not None and model.likelihood == "poisson":
        text += " The time effect makes the total follow the data almost by construction."
    return [text]


def _transmission(results: Results, models: _Models) -> list[Block]:
    name = next((name for name, model in models.items() if model.time is not None), None)
    if name is None:
        return []
    fit, week = results.fits[name], 7 // results.panel.step
    series = fit.series()
    level = series.loc[series["quantity"] == "transmission", "mean"]

    def draw(ax: Axes) -> None:
        trajectory(fit, "transmission", ax=ax)
        ax.axhline(1, color=GREY, linewidth=0.8, zorder=1)
        from_zero(ax)
        ax.set_ylabel("Relative to the average")

    text = (
        f"Model {name} lets transmission vary in time, alike in every region. Over the last week it averaged "
        f"{level.tail(week).mean():.2f} times its typical level for the whole period."
    )
    caption = "The mean and its 95% interval. It absorbs changes in testing too, and is not a reproduction number."
    return [text, Figure("transmission", f"Model {name}: transmission over time", draw, caption)]


def _forecast_note(results: Results, models: _Models) -> list[Block]:
    if results.forecast is None or (model := models.get(results.forecast.model)) is None:
        return []
    blocks: list[Block] = []
    if model.time is not None:
        method = "continues its random walk" if isinstance(model.time, RandomWalk) else "draws on its last seven values"
        blocks.append(f"Future transmission is unknown, so Model {results.forecast.model} {method}.")
    text = "These models are built to explain counts. For a forecast to act on, use"
    if model.likelihood == "poisson":
        text = f"Poisson intervals leave out the noise of reporting, so real counts often miss them. {text}"
    return [*blocks, Callout("Treat this forecast with caution", text, "warning", "spacetime-sir forecast")]
