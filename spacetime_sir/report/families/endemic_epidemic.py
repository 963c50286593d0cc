"""What the endemic-epidemic model adds to the report: where each region's cases come from."""

import math
import re
from functools import partial
from weakref import WeakKeyDictionary

import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import distinct_names, model_name, model_title
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.models.endemic_epidemic.design import Design
from spacetime_sir.models.endemic_epidemic.effects import effect_name
from spacetime_sir.models.endemic_epidemic.fitted import cases_by_component
from spacetime_sir.models.endemic_epidemic.model import COMPONENTS, EndemicEpidemic
from spacetime_sir.plots.endemic_epidemic import components_by_region, stacked_components
from spacetime_sir.plots.maps import region_map
from spacetime_sir.plots.style import stamp
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Block, Callout, Figure, Section, Table
from spacetime_sir.report.sections.maps import map_figure

_TITLE = "Where the cases come from"
_EFFECT_COLUMNS = ["mean", "lower", "upper", "prob_positive"]
_SHOWN_REGIONS, _COLUMNS, _OPEN_ROWS = 6, 2, 20
_ORIGINS = {
    "endemic": "endemic",
    "own": "from the {region}'s own earlier cases",
    "imported": "imported from other {regions}",
}
_RATES = {"endemic": "Log endemic rate", "own": "Log rate of own spread", "imported": "Log rate of imports"}
_TERMS = {
    "intercept": "with every other term at zero",
    "trend": "change a year",
    "log_population": "slope in the log share of the population",
    "sigma": "sd of the effect by region",
    "rho": "how far neighbours' effects are alike",
}
_OTHERS = {
    "decay": "Imports fall as the number of borders crossed, to the power of minus this",
    "lag_ratio": "Weight of each earlier count, over that of the one after it",
    "psi": "Overdispersion: the variance is the mean plus psi times its square",
}
_SPLITS: WeakKeyDictionary[Fit, pd.DataFrame] = WeakKeyDictionary()


def meaning(fit: Fit, parameter: str) -> str:
    component, _, term = parameter.partition("_")
    if component == "weekday":
        return f"Log factor on the counts of a {term.capitalize()}"
    if component not in _RATES:
        return _OTHERS.get(parameter, "")
    if wave := re.fullmatch(r"(sin|cos)_(\d+)_of_(.+)", term):
        kind = "sine" if wave[1] == "sin" else "cosine"
        return f"{_RATES[component]}: {kind} of harmonic {wave[2]} of {wave[3]} {fit.panel.period.noun(2)}"
    return f"{_RATES[component]}: {_TERMS.get(term, f'slope in {term}')}"


def _fits(results: Results) -> dict[str, Fit]:
    return {name: fit for name, fit in results.fits.items() if isinstance(fit.model, EndemicEpidemic)}


def _split(fit: Fit) -> pd.DataFrame:
    """Each region's cases, and the total's, by component: with their 95% limits, and as a ``share``."""
    assert isinstance(fit.model, EndemicEpidemic)
    if fit not in _SPLITS:
        design = Design(fit.model, fit.panel)
        table = cases_by_component(design, fit.draws["posterior"].to_dataset())
        table = table[table["component"].isin(list(design.predictors))]
        _SPLITS[fit] = table.assign(share=table["mean"] / table.groupby("region")["mean"].transform("sum"))
    return _SPLITS[fit]


def tables(results: Results) -> dict[str, pd.DataFrame]:
    fits = _fits(results)
    splits = pd.concat({name: _split(fit) for name, fit in fits.items()}, names=["model"])
    effects = {
        (name, component): fit.statistics[effect_name(component)].to_pandas()[_EFFECT_COLUMNS]
        for name, fit in fits.items()
        for component in COMPONENTS
        if effect_name(component) in fit.statistics
    }
    found = {"components": splits.reset_index(level=0).reset_index(drop=True)}
    if effects:
        found["component_effects"] = pd.concat(effects, names=["model", "component"]).reset_index()
    return found


def _whole(fit: Fit) -> str:
    return fit.panel.total_id if len(fit.panel.regions) > 1 else fit.panel.regions[0]


def _shares_sentence(name: str, fit: Fit) -> str:
    rows = _split(fit).set_index(["region", "component"]).loc[_whole(fit)]
    shares, (region, regions) = rows[["mean", "lower", "upper"]] / rows["mean"].sum(), wording.nouns(fit.panel)
    parts = [
        f"{x['mean']:.0%} ({x['lower']:.0%} to {x['upper']:.0%}) "
        + _ORIGINS[str(component)].format(region=region, regions=regions)
        for component, x in shares.iterrows()
    ]
    return f"By {model_name(name)}, the cases are {wording.joined(parts)}."


def findings(results: Results) -> list[Callout]:
    text = (
        "The split is inferred from the timing of the counts, not traced case by case: whatever else makes neighbours "
        "rise together, such as weather or testing, is counted as imported."
    )
    return [Callout(_TITLE, f"{_shares_sentence(*next(iter(_fits(results).items())))} {text}")]


def sections(results: Results) -> list[Section]:
    name, fit = next(iter(_fits(results).items()))
    series, (region, regions) = fit.series(), wording.nouns(fit.panel)
    blocks: list[Block] = [
        f"Endemic cases arise whatever came before. Own cases follow from earlier ones in the same {region}, and "
        f"imported cases from earlier ones in other {regions}, the nearer the more.",
        Figure(
            "components",
            f"{model_title(name)}: the expected count and its components",
            partial(stacked_components, fit=fit, series=series, region=_whole(fit)),
            "Each date's expected count, given the counts before it.",
            wide=True,
        ),
    ]
    if len(fit.panel.regions) > 1:
        blocks += _regional_blocks(name, fit, series, results.has_map)
    return [Section(_TITLE, blocks)]


def _regional_blocks(name: str, fit: Fit, series: pd.DataFrame, has_map: bool) -> list[Block]:
    panel, split = fit.panel, _split(fit)
    split, (region, regions) = split[split["region"].isin(panel.regions)], wording.nouns(panel)
    cases = split.groupby("region")["mean"].sum().round().sort_values(ascending=False, kind="stable")
    shares = split.pivot(index="region", columns="component", values="share")
    shares = shares.loc[cases.index, [x for x in COMPONENTS if x in shares]]
    largest = list(cases.index[:_SHOWN_REGIONS])
    rows = math.ceil(len(largest) / _COLUMNS)
    blocks: list[Block] = [
        Figure(
            "components-by-region",
            f"{model_title(name)}: the {regions} with the most cases",
            partial(components_by_region, fit=fit, series=series, regions=largest),
            "Grey is endemic, blue own and orange imported. Dots are the reported counts.",
            height=0.4 + 1.9 * rows,
            wide=True,
            panels=(rows, _COLUMNS),
        )
    ]
    for component, share in shares.items() if has_map and shares.shape[1] > 1 else ():
        title, caption = f"{model_title(name)}: {component} cases", f"A {region} with no case is grey."
        blocks.append(map_figure(f"share-{component}", title, partial(_draw_map, fit, share), panel, caption))
    table = shares.rename(columns=str.capitalize)
    formats = dict.fromkeys(table, ".0%") | {"Cases": ",.0f"}
    table.insert(0, "Cases", cases)
    table.insert(0, region.capitalize(), table.index.map(distinct_names(panel)))
    caption = "Each count after the first is shared out as its expected count is. components.csv has 95% intervals."
    return [*blocks, Table(table, f"Each {region}'s cases", caption, formats=formats, folded=len(table) > _OPEN_ROWS)]


def _draw_map(fit: Fit, shares: pd.Series, ax: Axes) -> None:
    region_map(100 * shares, fit.panel, label=f"Share of the cases that are {shares.name}, %", limits=(0, 100), ax=ax)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
