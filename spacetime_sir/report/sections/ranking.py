"""The models side by side: their criteria, and their convergence."""

import pandas as pd

from spacetime_sir.core.fit import ESS_TARGET, RHAT_LIMIT, Fit
from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, criterion_name
from spacetime_sir.plots import diagnostics
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.findings import is_ranked
from spacetime_sir.report.page import Block, Callout, Figure, Section, Table

RANKING = "Ranking"
_HEADINGS = {
    "dic": "DIC",
    "p_d": "pD",
    "p_d_plugin": "pD, plug-in",
    "waic": "WAIC",
    "waic_se": "WAIC SE",
    "p_waic": "pWAIC",
    "loo": "LOO",
    "loo_se": "LOO SE",
    "p_loo": "pLOO",
    "high_pareto_k": "High Pareto k",
    "cv": "Held-out deviance",
    "cv_se": "Held-out deviance SE",
    "log_evidence": "Log evidence",
    "log_evidence_se": "Log evidence SE",
}
_UNSEEN = "an estimate of how well a model would predict a count that it had not seen. Lower is better"
_CRITERIA = {
    "waic": _UNSEEN,
    "loo": _UNSEEN,
    "dic": "which rewards fit and charges for complexity. Lower is better",
    "cv": "which measures how well refits predict counts that they did not see. Lower is better",
    "log_evidence": "the log probability of the counts under a model and its priors. Higher is better",
}
_SHOWN_ELSEWHERE = ("max_rhat", "min_ess", "seconds", "converged", "delta", "delta_se", "tied", "note")


def ranking_section(results: Results) -> Section:
    ranking, ranked = results.ranking, is_ranked(results.ranking)
    criterion = criterion_name(ranking)
    columns = [*(name for name in _HEADINGS if name in ranking), *(name for name in ranking if name not in _HEADINGS)]
    criteria = ranking[[name for name in columns if name not in _SHOWN_ELSEWHERE]].dropna(axis=1, how="all")
    main = [name for name in dict.fromkeys([ranking.attrs["criterion"], "cv", "waic", "dic"]) if name in criteria]

    table = criteria[main[:1]].rename(columns=_HEADINGS)
    if ranked:
        table = table.assign(**{"Behind by": ranking["delta"].iloc[1:], "SE": ranking["delta_se"].iloc[1:]})
    if ranked or not ranking["converged"].all():
        table["Verdict"] = [_standing(rank, row) for rank, (_, row) in enumerate(ranking.iterrows())]
    table = table.join(criteria[main[1:]].rename(columns=_HEADINGS))
    table["Description"] = [fit.model.describe() for fit in results.fits.values()]
    formats = dict.fromkeys([*_HEADINGS.values(), "Behind by", "SE"], ",.1f") | {"High Pareto k": ",.0f"}
    if ranking.attrs["criterion"] == "log_evidence":
        formats |= dict.fromkeys(("Log evidence", "Log evidence SE", "Behind by", "SE"), ",.2f")
    blocks: list[Block] = [Table(table.reset_index(names="Model"), formats=formats, marked=[0] if ranked else [])]
    if ranked:
        meaning = _CRITERIA.get(ranking.attrs["criterion"], _CRITERIA["dic"])
        blocks.insert(0, f"The ranking is by {criterion}, {meaning}.")
        caption = (
            "Bars reach two standard errors of the difference. A model whose bar crosses zero is tied with the best."
        )
        if ranking.attrs["criterion"] == "log_evidence":
            caption = "The distance is the log Bayes factor. Bars show only the noise of its computation."
        title, height = f"Models by {criterion}", 1.2 + 0.3 * len(ranking)
        blocks.append(Figure("ranking", title, lambda ax: diagnostics.ranking(ranking, ax=ax), caption, height=height))
    if len(criteria.columns):
        everything = criteria.rename(columns=_HEADINGS).reset_index(names="Model")
        blocks.append(Table(everything, "All criteria", _criteria_caption(results), formats=formats, folded=True))
    if ranking.attrs["criterion"] == "cv" and "cv" in results.best.pointwise:
        how = results.best.pointwise["cv"].attrs
        unit = "whole regions" if how.get("held_out") == "regions" else "single counts"
        blocks.append(f"Each model was fitted {how.get('folds')} more times, with a different set of {unit} held out.")
    elif "high_pareto_k" in ranking and (high := ranking["high_pareto_k"].iloc[0]) > 0:
        blocks.append(
            f"Pareto k is high for {wording.counted(high, 'observation')} under {model_name(results.best_name)}. "
            "Each sways the fit so much that its LOO and WAIC terms are unreliable. Read small differences with "
            "caution."
        )
    return Section(RANKING if len(ranking) > 1 else "Model", blocks)


def _standing(rank: int, row: pd.Series) -> str:
    if not row["converged"]:
        return NOT_CONVERGED
    return "" if pd.isna(row["delta"]) else "Best" if rank == 0 else "Tied" if row["tied"] else "Worse"


def _criteria_caption(results: Results) -> str:
    if not {"dic", "waic", "loo"} & set(results.best.criteria):
        return ""
    text = "DIC, WAIC and LOO are on the deviance scale, and the p columns count effective parameters."
    return text + (" DIC uses pD, half the variance of the deviance." if "dic" in results.best.criteria else "")


def convergence_section(results: Results) -> Section:
    tables = {name: fit.diagnostics() for name, fit in results.fits.items()}
    rows = pd.DataFrame([_convergence_row(name, results.fits[name], table) for name, table in tables.items()])
    caption = (
        f"The worst value over every parameter and effect. A fit has converged when rank-normalised R-hat is at most "
        f"{RHAT_LIMIT} and bulk and tail ESS are at least {ESS_TARGET}. Tail ESS is what the intervals rest on. "
        "Geweke's z compares the start of the chains with their end. On average 5% lie beyond ±2 by chance, but "
        "correlated effects can stray together."
    )
    if rows["R-hat"].isna().all():
        caption = f"The draws come from no Markov chain. Their effective sample size must be at least {ESS_TARGET}."
        rows = rows.drop(columns=["Chains", "Draws each", "Geweke beyond ±2"])
    formats = {"R-hat": ".3f", "Geweke beyond ±2": ".0%", "Seconds": ",.1f"}
    formats |= dict.fromkeys(("Bulk ESS", "Tail ESS", "Chains", "Draws each"), ",.0f")
    blocks: list[Block] = [
        Callout(model_title(name), fit.verdict(), "bad") for name, fit in results.fits.items() if not fit.converged
    ]
    blocks.append(Table(rows.dropna(axis=1, how="all"), caption=caption, formats=formats))

    # The chains most worth a look are those of a fit that failed.
    name = next((name for name, fit in results.fits.items() if not fit.converged), results.best_name)
    fit, ess = results.fits[name], tables[name]["ess"].dropna()
    if (
        len(ess)
        and pd.notna(fit.max_rhat)
        and diagnostics.parameter_draws(fit, slowest := str(ess.idxmin())) is not None
    ):
        caption = "The quantity with the least ESS, with a colour for each chain. Chains that mix well overlap."
        title = f"{model_title(name)}: the slowest chains"
        blocks.append(Figure("trace", title, lambda ax: diagnostics.trace(fit, slowest, ax=ax), caption, height=2.4))
    return Section("Convergence", blocks)


def _convergence_row(name: str, fit: Fit, table: pd.DataFrame) -> dict[str, object]:
    sizes = fit.draws["posterior"].sizes if "posterior" in fit.draws.children else {}
    return {
        "Model": name,
        "Verdict": "Converged" if fit.converged else NOT_CONVERGED,
        "R-hat": fit.max_rhat,
        "Bulk ESS": fit.min_ess,
        "Tail ESS": fit.min_ess_tail,
        "Geweke beyond ±2": (table["geweke"].dropna().abs() > 2).mean(),
        "Chains": sizes.get("chain"),
        "Draws each": sizes.get("draw"),
        "Engine": fit.engine or None,
        "Seconds": fit.seconds,
    }
