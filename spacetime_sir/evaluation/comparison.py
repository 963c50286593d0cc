"""Ranking fits by how well they predict the same observations."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.errors import InputError, listing, require_choice
from spacetime_sir.core.fit import Fit

_SLIGHT_BAYES_FACTOR = 3
_FIRST = ["dic", "p_d", "waic", "p_waic", "waic_se", "loo", "max_rhat", "min_ess", "seconds", "converged"]
_DIFFERENCES = ["delta", "delta_se", "tied"]
_DETAILS = ["p_d_plugin", "p_loo", "loo_se", "high_pareto_k"]


def compare(fits: Mapping[str, Fit], by: str | None = None) -> pd.DataFrame:
    """A row for each fit, best first. Criteria are on the deviance scale, where lower is better.

    ``delta`` is the distance from the best fit, and ``tied`` marks those within two of its standard errors, the best
    included. Under the evidence it is the log Bayes factor, and a factor below 3 is a tie too.
    ``attrs["criterion"]`` names what was ranked.

    Args:
        fits: By name, all to the same observations.
        by: "waic", "loo", "dic", "cv" or "log_evidence". Left unset, it is "cv" if every fit was cross-validated,
            then the evidence if every fit has one, and else the models' own choice, which is WAIC for most.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare takes a dict of one or more fits by name.")
    scored = {name: fit for name, fit in fits.items() if fit.criteria}
    if len(scored) > 1:
        require_comparable({name: fit.draws["observed_data"].to_dataset()["cases"] for name, fit in scored.items()})
    rows = [
        dict(fit.criteria, max_rhat=fit.max_rhat, min_ess=fit.min_ess, seconds=fit.seconds, converged=fit.converged)
        for fit in fits.values()
    ]
    table = pd.DataFrame(rows, index=pd.Index(list(fits), name="model"))
    standard = _FIRST + _DIFFERENCES + _DETAILS
    table = table.reindex(columns=standard + [column for column in table if column not in standard])
    criterion = _criterion(fits, by)
    score = -table[criterion] if criterion == "log_evidence" else table[criterion]
    table = table.loc[score.sort_values(kind="stable").index]
    best = table.index[0]
    table["delta"] = score - score[best]
    table["delta_se"] = [0.0] + [_difference_error(fits[name], fits[best], criterion) for name in table.index[1:]]
    table["tied"] = (table["delta"] <= 2 * table["delta_se"]) | (table.index == best)
    if criterion == "log_evidence":  # Its standard error is only the noise of the computation.
        table["tied"] |= table["delta"] < np.log(_SLIGHT_BAYES_FACTOR)
    if criterion == "dic":  # It has no standard error to judge a tie by.
        table["tied"] = pd.array([True] + [None] * (len(table) - 1), dtype="boolean")
    if _all_have(fits, "log_evidence"):
        odds = np.exp(table["log_evidence"] - table["log_evidence"].max())
        table["probability"] = odds / odds.sum()
    table.attrs["criterion"] = criterion
    return table


def _all_have(fits: Mapping[str, Fit], criterion: str) -> bool:
    return all(criterion in fit.criteria for fit in fits.values())


def _criterion(fits: Mapping[str, Fit], by: str | None) -> str:
    # A baseline has no criteria, and stands unranked below the fits that were cross-validated.
    scored = {name: fit for name, fit in fits.items() if fit.criteria}
    preferred = ["cv"] * (bool(scored) and _all_have(scored, "cv")) + ["log_evidence"] * _all_have(fits, "log_evidence")
    if by == "cv" and by not in preferred:
        lacking = listing(name for name, fit in (scored or fits).items() if "cv" not in fit.criteria)
        raise InputError(f"Ranking by cv needs every fit to be cross-validated, and {lacking} is not.")
    criterion = by or next(iter(preferred), next(iter(fits.values())).model._ranked_by)
    require_choice("The criterion", criterion, ["waic", "loo", "dic", *preferred])
    if criterion == "cv":
        _require_same_folds({name: fit.pointwise["cv"] for name, fit in scored.items() if "cv" in fit.pointwise})
    return criterion


def _require_same_folds(held_out: Mapping[str, xr.DataArray]) -> None:
    """A sum over other cells, or over cells that were harder to predict, says nothing of which model is better."""
    for (first, one), (second, other) in pairwise(held_out.items()):
        if one.attrs.get("held_out") != other.attrs.get("held_out") or not _same_values(one.isnull(), other.isnull()):
            raise InputError(
                f"{first} and {second} were cross-validated with different counts held out, so they cannot be ranked "
                'by it. Cross-validate them alike, or rank them with by="waic".'
            )


def require_comparable(observations: Mapping[str, xr.DataArray | None]) -> None:
    """Refuse models that did not see the same values on the same scale. None stands for not yet known."""
    known = {name: x for name, x in observations.items() if x is not None}
    if not known:
        return
    first, reference = next(iter(known.items()))
    for name, other in known.items():
        scales = reference.attrs.get("scale"), other.attrs.get("scale")
        if scales[0] != scales[1]:
            raise InputError(
                f"{first} is fitted to {scales[0]} and {name} to {scales[1]}. Likelihoods of different observations "
                "cannot be ranked. Fit them in separate runs, or compare their forecasts with backtest."
            )
    if differing := [name for name, other in known.items() if not _same_values(reference, other)]:
        raise InputError(
            f"{first} and {listing(differing)} see different observations (other regions, dates or counts), so their "
            "criteria cannot be ranked. Fit them to the same panel and in the same form, or compare their forecasts "
            "with backtest."
        )


def rankable(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """The fits, without the criteria of any that saw other observations than the first that has criteria."""
    kept = dict(fits)
    seen: dict[str, xr.DataArray | None] = {}
    for name, fit in fits.items():
        if fit.criteria:
            try:
                require_comparable(candidates := seen | {name: fit.draws["observed_data"].to_dataset()["cases"]})
                seen = candidates
            except InputError:
                kept[name] = replace(fit, criteria={}, pointwise=xr.Dataset())
    return kept


def _same_values(first: xr.DataArray, second: xr.DataArray) -> bool:
    if set(first.dims) != set(second.dims):
        return False
    first, second = xr.align(first, second.transpose(*first.dims), join="outer")
    return np.array_equal(first, second, equal_nan=True)


def _difference_error(fit: Fit, best: Fit, criterion: str) -> float:
    if criterion == "log_evidence":
        return float(np.linalg.norm([x.criteria.get("log_evidence_se", np.nan) for x in (fit, best)]))
    if criterion not in fit.pointwise or criterion not in best.pointwise:
        return np.nan
    differences = fit.pointwise[criterion] - best.pointwise[criterion]
    return float(np.sqrt(differences.count() * differences.var()))
