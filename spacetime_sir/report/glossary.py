"""The terms of art on a page, explained for a reader who was sent it and has no manual."""

import re
from collections.abc import Iterator

import pandas as pd

from spacetime_sir.report.page import Callout, Figure, Page, Section, Table

_TERMS = {
    "BYM": "An ICAR effect, plus an effect of each region's own. After Besag, York and Mollié.",
    "BYM2": "BYM with one overall scale, and rho for the share of the variation that is spatial.",
    "CAR": "Conditional autoregression: a prior under which a region's effect is likely to resemble its neighbours'.",
    "CRPS": "Continuous ranked probability score: a forecast's error in cases, judged on its whole distribution.",
    "DIC": "Deviance information criterion: lack of fit, plus a charge for complexity. Lower is better.",
    "ESS": "Effective sample size: how many independent draws the sampler's correlated ones are worth.",
    "ICAR": "Intrinsic CAR prior: each region's effect is expected to be the mean of its neighbours'.",
    "interaction": "An effect for each region on each date, which lets the map change. In type I these are unrelated, "
    "in II alike over time, in III alike between neighbours, and in IV and ar1 both.",
    "Leroux": "A prior that runs from independent regions, where rho is 0, to the ICAR prior, where it is 1.",
    "LOO": "Leave-one-out cross-validation: how well each count is predicted from all the others. Lower is better.",
    "Moran's I": "The correlation between a region's value and its neighbours'. It is near 0 if there is no pattern.",
    "negative binomial": "A distribution for counts that lets them vary more than the Poisson does.",
    "Pareto k": "How far one count sways the fit. Above 0.7, WAIC and LOO cannot judge how well it would be predicted.",
    "Poisson": "The simplest distribution for counts: their variance equals their mean.",
    "posterior": "What the model and the counts together say about an unknown, as a probability distribution.",
    "random walk": "A prior under which each date's effect is the one before plus a random step.",
    "relative risk": "How many times the expected count a place tends to have. At 1.2 it has a fifth more.",
    "R-hat": "Compares separate runs of the sampler, called chains. It is near 1 when they agree.",
    "WAIC": "Widely applicable information criterion: a quick approximation to leaving each count out and predicting "
    "it. Lower is better, and only differences matter.",
    "WIS": "Weighted interval score: a forecast's error in cases. It charges for wide intervals, and more for counts "
    "that fall outside them. Lower is better.",
}


def glossary_section(page: Page) -> Section:
    """The terms that the page uses, and no others."""
    text = "\n".join(_texts(page))
    used = [
        (term[0].upper() + term[1:], meaning) for term, meaning in _TERMS.items() if re.search(rf"\b{term}\b", text)
    ]
    return Section("Terms", [Table(pd.DataFrame(used, columns=["Term", "Meaning"]))] if used else [])


def _texts(page: Page) -> Iterator[str]:
    yield page.headline
    for block in (*page.findings, *(block for section in page.sections for block in section.blocks)):
        if isinstance(block, str):
            yield block
        elif isinstance(block, Callout):
            yield from (block.title, block.text)
        elif isinstance(block, Figure):
            yield from (block.title, block.caption)
        elif isinstance(block, Table):
            yield from (block.title, block.caption, *map(str, block.frame.columns))
            yield from () if block.folded else map(str, block.frame.head(20).to_numpy().flat)
