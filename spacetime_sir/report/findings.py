"""The ranking and its trustworthiness in plain words, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import pandas as pd

from spacetime_sir.core.fit import ESS_TARGET, RHAT_LIMIT, Fit
from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, criterion_name
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.report import wording
from spacetime_sir.report.page import Callout

# A few wild counts have a high Pareto k under any model. Beyond this share of them, the criterion itself is in doubt.
_MOST_HIGH_K = 0.01


def is_ranked(ranking: pd.DataFrame) -> bool:
    return "delta" in ranking and ranking["delta"].notna().sum() > 1


def ranking_finding(fits: Mapping[str, Fit], ranking: pd.DataFrame) -> str:
    """Which model wins, and by how much."""
    best = ranking.index[0]
    subject = f"{model_title(best)} ({fits[best].model.describe()})"
    if len(ranking) == 1:
        return f"{subject} is the only model fitted, so there is no ranking."
    if not is_ranked(ranking):
        return "These models share no criterion, so they are not ranked. Compare their forecasts with backtest."
    criterion, rivals = criterion_name(ranking), ranking.iloc[1:]
    caution = "" if ranking["converged"].all() else " This ranking is provisional, as not every fit converged."
    by_evidence = ranking.attrs["criterion"] == "log_evidence"
    if len(tied := rivals.index[rivals["tied"].eq(True)]):
        return (
            f"No model wins clearly. {subject} ranks first by {criterion}, but {wording.models(tied)} "
            f"{'is' if len(tied) == 1 else 'are'} tied with it, "
            f"{'on too slight a Bayes factor' if by_evidence else 'within two standard errors'}.{caution}"
        )
    delta, error = abs(rivals["delta"].iloc[0]), rivals["delta_se"].iloc[0]
    second = model_name(rivals.index[0])
    if by_evidence:
        factor = f"{math.exp(delta):,.1f}" if delta < 10 else f"about 10^{delta / math.log(10):,.0f}"
        return f"{subject} is the most probable. Its Bayes factor against {second} is {factor}.{caution}"
    margin = f", which is {delta / error:,.1f} standard errors" if error > 0 else ""
    lead = f"It leads {second} by {delta:,.{0 if delta >= 100 else 1}f} in {criterion}{margin}."
    return f"{subject} fits best. {lead}{caution}"


def likelihood_finding(fits: Mapping[str, Fit], ranking: pd.DataFrame) -> Callout | None:
    """On noisy counts the negative binomial beats the Poisson, however poorly its model follows the epidemic."""
    best, *rivals = ranking.index
    likelihoods = {name: getattr(fit.model, "likelihood", None) for name, fit in fits.items()}
    others = [x for x in rivals if likelihoods[x] == "poisson" and type(fits[x].model) is not type(fits[best].model)]
    if likelihoods[best] != "negative-binomial" or not others or not is_ranked(ranking):
        return None
    text = (
        f"{model_title(best)} allows for more noise than the Poisson of {wording.models(sorted(others))}, and may "
        "lead for that reason alone. To compare their accounts of the epidemic, fit again with"
    )
    return Callout("The likelihoods differ", text, "warning", "--likelihood negative-binomial")


def pareto_finding(fits: Mapping[str, Fit], ranking: pd.DataFrame) -> Callout | None:
    """WAIC flatters a model whose effects each rest on one count. That matters only for those that lead."""
    if ranking.attrs["criterion"] not in ("waic", "loo") or not is_ranked(ranking):
        return None
    leading = {name: fits[name] for name in ranking.index[ranking["tied"].eq(True)]}
    counts = {
        name: (int(fit.criteria["high_pareto_k"]), int(fit.pointwise["pareto_k"].count()))
        for name, fit in leading.items()
        if isinstance(fit.model, Regression)
    }
    if not (doubtful := [name for name, (high, seen) in counts.items() if high > max(1, _MOST_HIGH_K * seen)]):
        return None
    high, seen = counts[doubtful[0]]
    text = (
        f"Under {model_name(doubtful[0])}, {high:,} of {seen:,} counts have a high Pareto k: each sways the fit so "
        f"much that {criterion_name(ranking)} cannot tell how well it would be predicted unseen. To rank by refits, use"
    )
    return Callout(f"{criterion_name(ranking)} may mislead here", text, "warning", "--cross-validate")


def trust_finding(fits: Mapping[str, Fit], ranking: pd.DataFrame) -> Callout:
    """Whether the draws can be trusted."""
    if failed := [name for name in ranking.index if not fits[name].converged]:
        rhat, ess = ranking.loc[failed, "max_rhat"].max(), _least_ess(fits[name] for name in failed)
        problems = dict.fromkeys(problem for name in failed for problem in fits[name].problems)
        remedy = " ".join(problems) or "Ask for more draws with --draws, or leave their number unset."
        needed = f"; needed: at most {RHAT_LIMIT} and at least {ESS_TARGET}"
        figures = f" ({_figures(rhat, ess)}{needed})" if rhat > RHAT_LIMIT or ess < ESS_TARGET else ""
        return Callout(NOT_CONVERGED, f"Do not rely on {wording.models(failed)}{figures}. {remedy}", "bad")
    figures = _figures(ranking["max_rhat"].max(), _least_ess(fits.values()))
    if not figures:
        return Callout("No chains to check", "This method draws no Markov chains, and it reported no problem.")
    title = (
        "The fit converged" if len(fits) == 1 else f"{'Both' if len(fits) == 2 else f'All {len(fits)}'} fits converged"
    )
    return Callout(title, f"The draws can be trusted to represent the posterior: {figures}.", "good")


def _least_ess(fits: Iterable[Fit]) -> float:
    return float(pd.Series([size for fit in fits for size in (fit.min_ess, fit.min_ess_tail)]).min())


def _figures(rhat: float, ess: float) -> str:
    where = " in the bulk or the tails" if pd.notna(rhat) else ""
    parts = ((rhat, f"largest R-hat {rhat:.3f}"), (ess, f"least effective sample size {ess:,.0f}{where}"))
    return ", ".join(text for value, text in parts if pd.notna(value))
