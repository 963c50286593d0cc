"""Words that tables, figures and pages must all use alike."""

import pandas as pd

NOT_CONVERGED = "NOT CONVERGED"
SIMULATED = "SIMULATED DATA"


def caveat(*, converged: bool = True, simulated: bool = False) -> str:
    """The stamp for a result; empty if it needs none."""
    return "; ".join(text for text, due in ((NOT_CONVERGED, not converged), (SIMULATED, simulated)) if due)


def criterion_name(ranking: pd.DataFrame) -> str:
    """What a table from ``compare`` is ranked by, as a reader would name it."""
    name = str(ranking.attrs.get("criterion") or "waic")
    return {"cv": "held-out deviance", "log_evidence": "log evidence"}.get(name, name.upper())
