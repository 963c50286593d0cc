"""The further tables given to ``write_results``. ``truth`` and ``sensitivity`` have sections made for them."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.core.naming import model_name, model_title, parameter_labels
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, caveat
from spacetime_sir.plots import region_map
from spacetime_sir.plots.style import stamp
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Block, Section, Table
from spacetime_sir.report.sections.maps import map_figure

_ESTIMATE = {"model", "parameter", "mean", "lower", "upper"}
_KNOWN = {"truth": {*_ESTIMATE, "truth"}, "sensitivity": {*_ESTIMATE, "asymptomatic_share", "dic", "waic", "converged"}}


def _known(results: Results, name: str) -> pd.DataFrame | None:
    table = results.tables.get(name)
    if table is None or table.empty or name not in _KNOWN or not _KNOWN[name] <= set(table.columns):
        return None
    numeric = all(table[column].dtype.kind in "biuf" for column in _KNOWN[name] - {"model", "parameter"})
    return table.astype({"model": str}) if numeric else None


def other_sections(results: Results) -> list[Section]:
    return [
        Section(
            name.replace("_", " ").capitalize().replace("Monte carlo", "Monte Carlo"),
            [Table(table, caption=f"This table is {name}.csv.")],
        )
        for name, table in results.tables.items()
        if _known(results, name) is None
    ]


def truth_section(results: Results) -> Section:
    title = "Truth and estimates"
    if (truth := _known(results, "truth")) is None:
        return Section(title, [])
    truth = truth.assign(covered=truth["truth"].between(truth["lower"], truth["upper"]))
    indexed = truth["parameter"].str.endswith("]")
    headings = {"model": "Model", "parameter": "Parameter", "truth": "Truth", "mean": "Estimate"}
    headings |= {"lower": "2.5%", "upper": "97.5%", "covered": "Covered"}
    formats = dict.fromkeys(("Truth", "Estimate", "2.5%", "97.5%"), ",.3f")
    blocks: list[Block] = [
        "The counts were simulated, so the true values are known. About one 95% interval in twenty should miss."
    ]
    if not indexed.all():
        blocks.append(Table(truth.loc[~indexed, list(headings)].rename(columns=headings), formats=formats))

    prefix = f"{SPATIAL_EFFECT}["
    effects = truth[truth["parameter"].str.startswith(prefix)]
    if name := next((name for name in results.fits if (effects["model"] == name).any()), None):
        effects = effects[effects["model"] == name]
        effects = effects.set_index(effects["parameter"].str.slice(len(prefix), -1))
        blocks.append(
            f"The intervals of {model_name(name)} hold the true spatial effect in {effects['covered'].sum():,} of "
            f"{wording.counted(len(effects), *wording.nouns(results.panel))}."
        )
        reach = float(np.abs(effects[["truth", "mean"]].to_numpy()).max()) or 1.0
        maps = {
            "true-effect": ("truth", "The true spatial effect", "What the simulation used."),
            "estimated-effect": ("mean", f"{model_title(name)}: its estimate", "On the same scale as the truth."),
        }
        for file, (column, heading, caption) in maps.items() if results.has_map else ():
            draw = partial(_draw_effect, results.fits[name], effects[column], reach)
            blocks.append(map_figure(file, heading, draw, results.panel, caption))
    if indexed.any():
        truth["parameter"] = parameter_labels(results.best, truth["parameter"])
        blocks.append(
            Table(
                truth.loc[indexed, list(headings)].rename(columns=headings),
                "Every effect",
                formats=formats,
                folded=True,
            )
        )
    return Section(title, blocks)


def _draw_effect(fit: Fit, values: pd.Series, reach: float, ax: Axes) -> None:
    region_map(values, fit.panel, label="Log relative risk", centre=0.0, limits=(-reach, reach), ax=ax)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))


def sensitivity_section(results: Results) -> Section:
    if (table := _known(results, "sensitivity")) is None:
        return Section("Sensitivity", [])
    shares = table["asymptomatic_share"]
    blocks: list[Block] = [
        "The share of infections that are never reported is an assumption, which the counts can barely inform. These "
        f"refits set it from {shares.min():.0%} to {shares.max():.0%}. Read them for how far the conclusions move, "
        "not to choose a share."
    ]
    criteria = table.groupby(["asymptomatic_share", "model"])["waic"].first().unstack("model").dropna()
    if criteria.shape[1] > 1 and len(criteria):
        winners = criteria.idxmin(axis=1)
        changes = [f"{model_name(name)} at {share:.0%}" for share, name in winners.items()]
        blocks.append(
            f"{model_title(winners.iloc[0])} has the lowest WAIC at every share."
            if winners.nunique() == 1
            else f"The lowest WAIC depends on the share: {wording.joined(changes)}."
        )
    order = dict.fromkeys([*(name for name in results.fits if (table["model"] == name).any()), *table["model"]])
    for rank, name in enumerate(order):
        refits = table[table["model"] == name].groupby("asymptomatic_share")
        columns = pd.DataFrame({f"{100 * share:g}%": _sensitivity_column(refit) for share, refit in refits})
        shown, caption = columns.reset_index(names="Asymptomatic share"), "Posterior means, with 95% intervals."
        blocks.append(Table(shown, model_title(name), caption, folded=rank > 0))
    return Section("Sensitivity", blocks)


def _sensitivity_column(refit: pd.DataFrame) -> pd.Series:
    cells = {"Verdict": "Converged" if refit["converged"].all() else NOT_CONVERGED}
    cells |= {criterion.upper(): f"{refit[criterion].iloc[0]:,.1f}" for criterion in ("waic", "dic")}
    for _, estimate in refit.iterrows():
        mean, lower, upper = (wording.number(estimate[column]) for column in ("mean", "lower", "upper"))
        cells[estimate["parameter"]] = f"{mean} ({lower} to {upper})"
    return pd.Series(cells)
