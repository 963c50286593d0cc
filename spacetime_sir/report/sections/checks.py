"""Whether the models could have produced the data, and what to do if not."""

import pandas as pd

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.hooks import family_of
from spacetime_sir.report.page import Block, Callout, Section, Table

CHECKS = "Checks"
_MEND = "--likelihood negative-binomial"
_LABELS = {
    "coverage_50": ("Counts inside the 50% interval", ".1%", "Too few"),
    "coverage_95": ("Counts inside the 95% interval", ".1%", "Too few"),
    "dispersion": ("Dispersion", ".2f", "Overdispersed"),
    "moran_i": ("Moran's I of the residuals", ".3f", "Clustered"),
    "moran_i_last_week": ("Moran's I, last week only", ".3f", "Clustered"),
    "moran_i_last_period": ("Moran's I, last {recent} only", ".3f", "Clustered"),
}


def check_tables(results: Results) -> dict[str, pd.DataFrame]:
    tables = {name: checked.checks for name, checked in results.predictive.items()}
    return {"checks": pd.concat(tables, names=["model"]).reset_index()} if tables else {}


def is_too_narrow(checks: pd.DataFrame) -> bool:
    return bool(checks.loc[["coverage_95", "dispersion"], "flagged"].any())


def _remedy(fit: Fit, check: str) -> str:
    """The flag that may mend a failed check, if the model's family knows of one."""
    return family_of(fit).remedy(fit, check)


def _warning(title: str, text: str, remedy: str) -> Callout:
    return Callout(title, text + " Fit again with" * bool(remedy), "warning", remedy)


def check_findings(results: Results) -> list[Callout]:
    """What the checks say of the best model's intervals, and of its residuals if they cluster."""
    name = results.best_name
    if name not in results.predictive:
        return []
    checks = results.predictive[name].checks
    coverage, dispersion = checks.loc["coverage_95"], checks["value"]["dispersion"]
    evidence = (
        f"The 95% intervals of {model_name(name)} hold {coverage['value']:.1%} of the counts, against "
        f"{coverage['expected']:.1%} expected, and the counts vary {dispersion:,.1f} times as much as it predicts."
    )
    if not is_too_narrow(checks):
        findings = [Callout("The intervals are wide enough", evidence, "good")]
    elif getattr(results.best.model, "likelihood", None) == "poisson":
        advice = "Estimates and forecasts look surer than they are. Fit again with"
        findings = [Callout("The Poisson intervals are too narrow", f"{evidence} {advice}", "warning", _MEND)]
    elif coverage["flagged"]:
        text = f"{evidence} Expect surprises more often."
        findings = [_warning("The intervals are too narrow", text, _remedy(results.best, "coverage_95"))]
    else:
        text = f"{evidence} Look for backlogs or errors in the data."
        findings = [_warning("A few counts lie far out", text, _remedy(results.best, "dispersion"))]
    if "moran_i" in checks.index and (moran := checks.loc["moran_i"])["flagged"]:
        text = (
            f"Neighbours err in the same direction (Moran's I {moran['value']:.2f}, p = {moran['p_value']:.3f}), so "
            f"{model_name(name)} misses some spatial structure."
        )
        findings.append(_warning("The residuals cluster in space", text, _remedy(results.best, "moran_i")))
    return findings


def checks_section(results: Results) -> Section:
    if not results.predictive:
        return Section(CHECKS, [])
    name, checked = next(iter(results.predictive.items()))
    _, recent = wording.recent(results.panel.period)
    labels = {key: label.format(recent=recent) for key, (label, _, _) in _LABELS.items()}
    rows = [
        {
            "Check": labels[str(key)],
            "Verdict": _LABELS[str(key)][2] if row["flagged"] else "Passes",
            "Found": format(row["value"], _LABELS[str(key)][1]),
            "Expected": format(row["expected"], _LABELS[str(key)][1]),
            "p": row["p_value"],
            "To mend it, try": (row["flagged"] and _remedy(results.fits[name], str(key))) or None,
        }
        for key, row in checked.checks.iterrows()
    ]
    caption = (
        "Dispersion is Pearson's statistic relative to that of the replicates. Intervals include their ends, so small "
        "counts raise the expected coverage. A check fails if p is at most 0.05 and the gap is large enough to matter."
    )
    if "moran_i" in checked.checks.index:
        caption += " Moran's I is tested for clustering by 999 permutations."
    latest = checked.checks["flagged"].filter(like="moran_i_last")
    if len(latest):
        caption += f" A spatial effect absorbs each region's overall level, so the last {recent} is the sterner test."
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    flagged = [position for position, failed in enumerate(checked.checks["flagged"]) if failed]
    blocks: list[Block] = [
        "Each model was asked to replicate its own data. A sound model's replicates look like the real counts. "
        "These checks use the counts that the model was fitted to; only a backtest measures forecasts.",
        Table(table, model_title(name), caption, formats={"p": ".3f"}, marked=flagged, tone="warning"),
    ]
    if latest.any():
        text = (
            f"In the last {recent}, neighbours have erred in the same direction. The disease may be moving in a way "
            f"that {model_name(name)} cannot follow."
        )
        blocks.append(_warning("The map may be out of date", text, _remedy(results.fits[name], latest.index[0])))
    if len(results.predictive) > 1:
        values = pd.DataFrame({model: other.checks["value"] for model, other in results.predictive.items()}).T
        table = values.rename(columns=labels)
        formats = {labels[key]: style for key, (_, style, _) in _LABELS.items()}
        blocks.append(Table(table.reset_index(names="Model"), "Every model", formats=formats, folded=True))
    return Section(CHECKS, blocks)
