"""What the wave commands found, in words, for the terminal and the page alike."""

from collections.abc import Mapping

import pandas as pd

from spacetime_sir.core.errors import listing
from spacetime_sir.core.fit import Fit
from spacetime_sir.evaluation.caveats import NOT_CONVERGED
from spacetime_sir.evaluation.comparison import compare
from spacetime_sir.models.waves.summaries import undetermined
from spacetime_sir.report import wording
from spacetime_sir.report.families.waves.names import phrase
from spacetime_sir.report.page import Callout
from spacetime_sir.report.terminal import printable, ranking_text, text_table, wrapped

ALERTS = "alerts"


def alert_finding(alerts: pd.DataFrame) -> Callout:
    first, last = (wording.day(alerts[column].iloc[0]) for column in ("start_date", "end_date"))
    when = f"From {first} to {last}" if first != last else f"On {last}"
    trust = "" if alerts["converged"].all() else f" {NOT_CONVERGED}: do not rely on the fit behind this forecast."
    above, below = (list(alerts.loc[alerts["flag"] == side, "name"]) for side in ("above", "below"))
    if not above and not below:
        return Callout(
            "The latest counts stay in the forecast band", f"{when}, no region strayed far from it.{trust}", "good"
        )
    sides = [f"above it in {listing(above, most=10)}"] * bool(above) + [f"below it in {listing(below)}"] * bool(below)
    text = f"{when}, counts were {', and '.join(sides)}." + " Counts above it may be a new wave." * bool(above)
    return Callout("The latest counts leave the forecast band", text + trust, "warning")


def undetermined_finding(fit: Fit) -> Callout | None:
    parts = [
        f"{reason.capitalize()}: {listing(phrase(fit, name) for name in names)}."
        for reason, names in undetermined(fit).items()
    ]
    return Callout("The data leave some parameters undetermined", " ".join(parts)) if parts else None


def waves_text(fits: Mapping[str, Fit], alerts: pd.DataFrame | None) -> str:
    ranking = compare(fits)
    cells = {
        x.upper(): ranking[x].map("{:,.3f}".format if x == "crps" else "{:,.1f}".format) for x in ("aic", "bic", "crps")
    }
    table, _, verdict = ranking_text(fits).partition("\n\n")
    parts = [table, printable([text_table(pd.DataFrame(cells).reset_index(names="Model"))]), verdict]
    if len(fits) > 1:
        winners = [f"{ranking[x].idxmin()} by {x.upper()}" for x in ("waic", "dic", "aic", "bic", "crps")]
        parts.append(f"The best number of waves is {wording.joined(winners)}.")
    for finding in (undetermined_finding(fits[ranking.index[0]]), None if alerts is None else alert_finding(alerts)):
        parts += [wrapped(printable([f"{finding.title}. {finding.text}"]))] if finding else []
    return "\n\n".join(parts)
