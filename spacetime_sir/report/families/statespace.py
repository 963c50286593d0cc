"""The state-space models' part of the report: their probabilities, transmission, and what the counts leave open."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.errors import listing
from spacetime_sir.core.fit import ESS_TARGET, Fit
from spacetime_sir.core.naming import model_name
from spacetime_sir.core.spec import decode
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.evaluation.statespace import HELD_OUT_LEVELS, evidence_table
from spacetime_sir.inference.diagnostics.multivariate import PSRF_LIMIT
from spacetime_sir.models.statespace.model import StateSpace
from spacetime_sir.models.statespace.weeks import hub_note, oddities
from spacetime_sir.plots import statespace as plots
from spacetime_sir.plots.style import stamp
from spacetime_sir.priors import Prior, Uniform
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Block, Callout, Figure, Section, Table
from spacetime_sir.report.sections.estimates import PARAMETERS
from spacetime_sir.report.sections.ranking import RANKING

_MOST_REGIONS = 4
_MEANINGS = {
    "infectious_period": "Mean days infectious",
    "latent_period": "Mean days from infection to being infectious",
    "volatility": "SD of a day's change in the log contact rate",
    "initial_log_transmission_rate": "Log of the contact rate at the start",
    "initial_log_infectious": "Log of the infectious share at the start",
    "initial_log_exposed": "Log of the exposed share at the start",
    "initial_removed": "Share immune or shielded at the start",
    "early_reporting": "Share of infections reported before the switch",
    "reporting": "Share of infections reported",
    "overdispersion": "Relative noise in a week's count",
}
_OVER_TIME = {
    "R_t": ("reproduction number", "Infections by one case, at the end of each week. Above 1 the epidemic grows."),
    "transmission_rate": (
        "transmission rate",
        "The contact rate β at the end of each week. Its changes are better known than its level.",
    ),
    "infections": ("infections", "Reported or not. Their level rests on the prior for the share reported."),
}


def meaning(fit: Fit, parameter: str) -> str:
    return _MEANINGS.get(parameter.partition("[")[0], "")


def findings(results: Results) -> list[Callout]:
    if not isinstance(results.best.model, StateSpace):
        return []
    text = (
        "Counts fix how fast the epidemic grows and how many cases are reported. They cannot tell a high contact rate "
        "among few susceptible people from a low one among many, nor many infections seldom reported from few often "
        "reported. So the contact rate, the share removed at the start and the share reported are confounded, and "
        "their levels come mostly from the priors. The reproduction number is better determined. By default about "
        "half the population starts out removed; for a new disease, compare a fit with"
    )
    odd = [Callout("Some weeks are unusual", note, "warning") for note in oddities(results.panel)]
    if results.forecast is not None and (note := hub_note(results.panel)):
        odd.append(Callout("These are not the hubs' weeks", note, "warning"))
    strained = [
        f"{name} ({_MEANINGS[name][0].lower()}{_MEANINGS[name][1:]}) is about {wording.number(median)} in {place}"
        for region, place in zip(results.panel.regions, results.panel.names, strict=True)
        for name, median in _strained(results.best, region).items()
    ]
    if strained:
        warning = (
            f"Under {model_name(results.best_name)}, {listing(strained)}, far in the tail of its prior. The parameter "
            "may be standing in for something that the model lacks, such as a rise in testing. If the value is "
            "implausible, distrust the reproduction number and the ranking, and fit again with a narrower"
        )
        odd.append(Callout("The counts strain a prior", warning, "warning", "--prior"))
    return [Callout("What the data cannot separate", text, "warning", "--prior 'initial_removed=beta(1,99)'"), *odd]


def sections(results: Results) -> list[Section]:
    fits = {name: fit for name, fit in results.fits.items() if isinstance(fit.model, StateSpace)}
    evidence = evidence_table(fits)
    leaders = evidence.drop_duplicates("region").head(_MOST_REGIONS)
    transmission: list[Block] = []
    parameters: list[Block] = []
    held_out: list[Block] = []
    if len(results.panel.regions) > _MOST_REGIONS:
        transmission.append(f"The figures show the first {_MOST_REGIONS} regions. series.csv has them all.")
    for position, (model, region, place) in enumerate(leaders[["model", "region", "name"]].to_numpy()):
        suffix, title = f"-{position + 1}" if len(leaders) > 1 else "", f"{place}, {model}"
        transmission += _transmission(fits[model], region, title, suffix)
        parameters += _learning(fits[model], region, title, suffix)
        held_out += _held_out(results, region, place, suffix)
    return [
        Section(RANKING if len(results.fits) > 1 else "Model", _probabilities(results, evidence)),
        Section(PARAMETERS, parameters),
        Section("Transmission", transmission),
        Section("Held out", held_out),
        Section("Convergence", [_sampler_table(evidence)]),
    ]


def _stamped(draw: Callable[..., Axes], *fits: Fit) -> Callable[[Axes], None]:
    note = caveat(converged=all(fit.converged for fit in fits), simulated=fits[0].panel.simulated)
    return lambda ax: stamp(draw(ax=ax), note)


def _probabilities(results: Results, evidence: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [
        "The evidence is the probability of the counts under a model, averaged over its priors, so other priors give "
        "other answers. Its standard error measures only the noise of computing it. DIC and WAIC are left empty: each "
        "week has a hidden state that can follow its own count, so they would not measure prediction."
    ]
    if evidence["model"].nunique() > 1:
        wide = evidence.pivot(index=["region", "name"], columns="model", values="probability").droplevel("region")
        wide, caption = wide[[name for name in results.fits if name in wide]].head(60), ""
        if len(wide) > 1:
            caption = "Each region by itself. The ranking above is for one model to serve them all."
        draw = _stamped(partial(plots.probability_bars, wide), *results.fits.values())
        blocks.append(Figure("probabilities", "Model probabilities", draw, caption, height=2.2 + 0.2 * len(wide)))
    return blocks


def _transmission(fit: Fit, region: str, title: str, suffix: str) -> list[Block]:
    latest = fit.draws["posterior"]["R_t"].sel(region=region).isel(date=-1).to_numpy()
    lower, median, upper = np.quantile(latest, [0.025, 0.5, 0.975])
    blocks: list[Block] = [
        f"{title}: on {wording.day(fit.panel.dates[-1])} the reproduction number was {median:.2f} (95% interval "
        f"{lower:.2f} to {upper:.2f}), and above 1 with probability {(latest > 1).mean():.0%}."
    ]
    for quantity, (label, caption) in _OVER_TIME.items():
        draw = partial(plots.weekly_bands, fit, quantity, region)
        blocks.append(
            Figure(quantity.lower().replace("_", "-") + suffix, f"{title}: {label}", _stamped(draw, fit), caption)
        )
    return blocks


def _priors(fit: Fit, region: str) -> dict[str, Prior]:
    return decode(json.loads(fit.draws["sampler"]["priors"].sel(region=region).item()))


def _strained(fit: Fit, region: str) -> dict[str, float]:
    """The posterior medians that lie outside their informative priors' 95% intervals."""
    medians, strained = fit.statistics.sel(region=region, statistic="median"), {}
    for name, prior in _priors(fit, region).items():
        if not isinstance(prior, Uniform) and abs(prior.to_scipy().cdf(float(medians[name])) - 0.5) > 0.475:
            strained[name] = float(medians[name])
    return strained


def _learning(fit: Fit, region: str, title: str, suffix: str) -> list[Block]:
    """How the parameters hang together, and how far the counts moved each from its prior."""
    priors, posterior = _priors(fit, region), fit.draws["posterior"].to_dataset().sel(region=region)
    draws = pd.DataFrame({name: posterior[name].to_numpy().ravel() for name in priors})
    rows = []
    for name, prior in priors.items():
        distribution, found = prior.to_scipy(), draws[name].quantile([0.025, 0.975]).to_numpy()
        low, high = distribution.cdf(found)
        verdict = "Mostly the prior" if high - low > 0.75 else "Informed by the counts"
        if name in _strained(fit, region):
            verdict = "Far in the prior's tail"
        intervals = (" to ".join(map(wording.number, x)) for x in (distribution.ppf([0.025, 0.975]), found))
        rows.append((name, *intervals, verdict))
    table = pd.DataFrame(rows, columns=["Parameter", "Prior 95%", "Posterior 95%", "Reading"])
    caption = "Parameters that are strongly correlated can stand in for each other."
    draw = _stamped(partial(plots.correlation_map, draws.corr()), fit)
    return [
        Table(table, f"{title}: what the counts added to the priors"),
        Figure(f"correlations{suffix}", f"{title}: posterior correlations", draw, caption, height=4.2),
    ]


def _held_out(results: Results, region: str, place: str, suffix: str) -> list[Block]:
    table = results.tables.get("held_out")
    if table is None or not {"model", "region", "date", "observed", *HELD_OUT_LEVELS} <= set(table):
        return []
    if not len(rows := table[table["region"] == region]):
        return []
    inside = rows["observed"].between(rows["lower_75"], rows["upper_75"])
    caption = (
        f"Medians with 75% and 95% intervals; the 75% intervals hold {inside.sum()} of {len(rows)} counts. No model "
        "saw these weeks. One origin is an illustration, and a backtest is the test."
    )
    draw = _stamped(partial(plots.held_out_intervals, rows, list(results.fits)), *results.fits.values())
    return [Figure(f"held-out{suffix}", f"{place}: the held-out weeks", draw, caption)]


def _sampler_table(evidence: pd.DataFrame) -> Table:
    columns = {
        "psrf": ("PSRF", ".3f"),
        "multivariate_ess": ("Multivariate ESS", ",.0f"),
        "log_evidence_se": ("Log evidence SE", ".3f"),
        "particles": ("Particles", ",.0f"),
        "acceptance": ("Accepted", ".0%"),
    }
    headings = {"name": "Region", "model": "Model"} | {name: heading for name, (heading, _) in columns.items()}
    caption = f"The PSRF must be under {PSRF_LIMIT}, and the multivariate ESS at least {ESS_TARGET}."
    table = evidence[list(headings)].rename(columns=headings)
    return Table(table, "All the parameters together", caption, formats=dict(columns.values()), folded=len(table) > 16)
