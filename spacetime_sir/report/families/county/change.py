"""Where risk is rising: the trend, each region's course, and how the variance divides."""

from functools import partial

import numpy as np
import pandas as pd

from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.plots import risk_course
from spacetime_sir.plots.risks import all_courses
from spacetime_sir.report import wording
from spacetime_sir.report.families.county.mapped import Mapped, stamped
from spacetime_sir.report.page import Block, Fact, Figure, Section, Table
from spacetime_sir.report.risks import LIKELY, percent_change, ratio, windows

_PARTS = {
    "space": ("Space", "Lasting differences between places"),
    "time": ("Time", "Changes that all places share"),
    "interaction": ("Interaction", "Places that change in their own way"),
}
# Less than this share is rounding, or the bend of the binomial's link.
_NO_SHARE = 5e-4
_NEARLY_ALL = 0.9


def facts(mapped: Mapped) -> list[Fact]:
    patterns = mapped.patterns
    if not patterns.has_dates:
        return []
    return [Fact("Change in risk", percent_change(patterns.overall_change[0]), windows(patterns, "against"))]


def section(mapped: Mapped) -> Section:
    patterns, title = mapped.patterns, "Where risk is rising"
    if not patterns.has_dates:
        return Section(title, [])
    blocks: list[Block] = [_summary(mapped)]
    if mapped.against_standard:
        caption = "All places together. The line is observed over expected as the model sees it, on a log scale."
        blocks.append(Figure("trend", "The trend", lambda ax: risk_course(mapped.fit, ax=ax), caption))
    if len(patterns.regions) > 1:
        blocks.append(_courses(mapped))
    if patterns.change_differs and mapped.has_map:
        compared = windows(patterns, "against")
        blocks += [
            mapped.map("risk-change", "Change in risk", "change", f"Risk in {compared}. At 1 there is no change."),
            _certainty_map(mapped),
        ]
    return Section(title, [*blocks, *([_table(mapped)] if patterns.change_differs else [])])


def _summary(mapped: Mapped) -> str:
    patterns, nouns = mapped.patterns, wording.nouns(mapped.fit.panel)
    regions, (change, lower, upper) = patterns.regions, map(percent_change, patterns.overall_change)
    text = f"The change compares the average risk in {windows(patterns, 'with that in')}."
    if mapped.against_standard:
        text += f" Overall it is {change} (95% interval {lower} to {upper})."
    else:
        text += " It leaves out the lag and the time effect, so cases can fall where this risk rises."
    if patterns.change_differs:
        rising, faster = regions["prob_rising"], regions["prob_faster"]
        text += (
            f" With probability over {LIKELY:.0%}, risk rose in {wording.counted((rising > LIKELY).sum(), *nouns)} "
            f"and fell in {(rising < 1 - LIKELY).sum():,}. The change is above the whole map's in "
            f"{(faster > LIKELY).sum():,}, and below it in {(faster < 1 - LIKELY).sum():,}."
        )
    elif len(regions) > 1:
        text += f" Under {model_name(mapped.name)} it is alike in every {nouns[0]}, so none can stand out."
    return text


def _certainty_map(mapped: Mapped) -> Figure:
    """Where nearly all move one way, a map of who rises has one colour, and who outruns the rest says more."""
    rising = mapped.patterns.regions["prob_rising"]
    if max((rising > LIKELY).mean(), (rising < 1 - LIKELY).mean()) < _NEARLY_ALL:
        return mapped.map("prob-rising", "Probability of a rise", "prob_rising", "The darkest red counts as rising.")
    caption = "Nearly every place moves the same way. The red are losing ground on the rest, and the blue gaining."
    return mapped.map("prob-faster", "Probability of a change above the map's", "prob_faster", caption)


def _courses(mapped: Mapped) -> Figure:
    regions, noun = mapped.patterns.regions, wording.nouns(mapped.fit.panel)[0]
    marked, caption = list(regions["mean"].nlargest(2).index), "In colour are the two at highest risk"
    if mapped.patterns.change_differs:
        marked += list(regions["change_lower"].drop(marked).nlargest(2).index)
        caption += ", then the two others whose change has the highest lower limit" * (len(marked) == 4)
    draw = stamped(mapped.fit, partial(all_courses, mapped.patterns, marked))
    return Figure("risk-courses", f"Each {noun}'s course", draw, f"A line is one {noun}'s smoothed risk. {caption}.")


def _table(mapped: Mapped) -> Table:
    rows = mapped.patterns.regions.sort_values("change_lower", ascending=False).reset_index()
    changes = {"Change": rows["change"] - 1, "2.5%": rows["change_lower"] - 1, "97.5%": rows["change_upper"] - 1}
    chances = {"P(rising)": rows["prob_rising"], "P(above the map's change)": rows["prob_faster"]}
    return Table(
        pd.DataFrame({"Region": rows["name"], "Id": rows["region"], **changes, **chances}),
        f"{wording.nouns(mapped.fit.panel)[1].capitalize()}, clearest rise first",
        "The order is that of the lower limits. risk_by_region.csv has every model's.",
        formats=dict.fromkeys(changes, "+,.1%") | dict.fromkeys(chances, ".2f"),
        folded=mapped.has_map,
    )


def variance_section(mapped: Mapped) -> Section:
    patterns, title = mapped.patterns, "Space and time"
    if not (mapped.against_standard and patterns.has_dates and len(patterns.regions) > 1):
        return Section(title, [])
    shares = patterns.variance_shares
    if not shares["sd"].sum() > 1e-6:  # A model with no effects gives one risk throughout.
        return Section(title, [])
    space, time, interaction = map(wording.percent, shares["mean"].round(4))
    text = f"Of the variance of log risk, {space} lies between places and {time} between dates."
    if shares["mean"]["interaction"] > _NO_SHARE:
        text += f" The other {interaction} is their interaction: the map itself changing."
    else:
        text += f" {model_title(mapped.name)} has no interaction, so its map keeps one shape."
        shares = shares.drop("interaction")
    table = pd.DataFrame(
        {
            "Part": [_PARTS[part][0] for part in shares.index],
            "Share": shares["mean"],
            "2.5%": shares["lower"],
            "97.5%": shares["upper"],
            "Typical factor": [ratio(factor) for factor in np.exp(shares["sd"])],
            "Meaning": [_PARTS[part][1] for part in shares.index],
        }
    )
    caption = (
        "Every place and date counts equally, and covariates and seasons count where they vary. The typical factor "
        "is how far one standard deviation of that part multiplies or divides the risk."
    )
    formats = dict.fromkeys(("Share", "2.5%", "97.5%"), ".1%")
    return Section(title, [text, Table(table, caption=caption, formats=formats)])
