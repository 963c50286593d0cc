"""Parameters, and the spatial effect."""

import numpy as np
import pandas as pd

from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.core.naming import distinct_names, model_name, model_title, parameter_labels
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.plots import choropleth
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.hooks import family_of
from spacetime_sir.report.page import Block, Fact, Section, Table
from spacetime_sir.report.sections.maps import map_figure

PARAMETERS = "Parameters"
SPATIAL = "Residual risk"
_LIKELY = 0.95
_OPEN_ROWS = 25


def parameters_section(results: Results) -> Section:
    tables = {name: _parameter_table(fit) for name, fit in results.fits.items()}
    tables = {name: table for name, table in tables.items() if len(table)}
    formats = {"ESS": ",.0f", "R-hat": ".3f"}
    # Decimal points line up, unless the parameters' scales lie too far apart for that.
    spreads = np.array([sd for table in tables.values() for sd in table["SD"] if sd > 0] or [1.0])
    if spreads.min() > 1e-4 and spreads.max() < 10:
        formats |= dict.fromkeys(("Mean", "SD", "2.5%", "97.5%"), ",.3f" if spreads.min() > 0.002 else ",.4f")
    blocks: list[Block] = []
    if (best := tables.pop(results.best_name, None)) is not None:
        title = model_title(results.best_name) + ("" if results.best.converged else f": {caveat(converged=False)}")
        blocks.append(Table(best, title, formats=formats, folded=len(best) > _OPEN_ROWS))
    if tables:
        labels = [name if results.fits[name].converged else f"{name}: {caveat(converged=False)}" for name in tables]
        others = pd.concat(tables.values(), keys=labels, names=["Model"]).reset_index(level=0)
        blocks.append(
            Table(others.drop(columns="Meaning", errors="ignore"), "The other models", formats=formats, folded=True)
        )
    return Section(PARAMETERS, blocks)


def _parameter_table(fit: Fit) -> pd.DataFrame:
    summary = fit.summary()
    headings = {"mean": "Mean", "lower": "2.5%", "upper": "97.5%", "sd": "SD", "ess": "ESS", "rhat": "R-hat"}
    table = summary[list(headings)].rename(columns=headings).reset_index(names="Parameter")
    table["Parameter"] = parameter_labels(fit, summary.index)
    meaning = family_of(fit).meaning
    meanings = [meaning(fit, parameter) for parameter in summary.index]
    return table.assign(Meaning=meanings) if any(meanings) else table


def spatial_model(results: Results) -> str | None:
    """The best-ranked model that has a spatial effect."""
    return next((name for name, fit in results.fits.items() if SPATIAL_EFFECT in fit.statistics), None)


def spatial_finding(results: Results) -> str:
    if (name := spatial_model(results)) is None:
        return ""
    fit = results.fits[name]
    raised = (fit.effects()["prob_positive"] > _LIKELY).sum()
    regions = wording.counted(len(fit.panel.regions), *wording.nouns(fit.panel))
    return f"{model_title(name)} ({fit.model.describe()}) finds unexplained excess risk in {raised:,} of {regions}."


def spatial_facts(results: Results) -> list[Fact]:
    if (name := spatial_model(results)) is None:
        return []
    chances = results.fits[name].effects()["prob_positive"]
    value = f"{(chances > _LIKELY).sum():,} of {len(chances):,}"
    return [Fact("Excess risk", value, f"{wording.nouns(results.panel)[1]}, with probability over {_LIKELY:.0%}")]


def spatial_section(results: Results) -> Section:
    if (name := spatial_model(results)) is None:
        return Section(SPATIAL, [])
    fit = results.fits[name]
    effects = fit.effects().sort_values("mean", ascending=False)
    raised, lowered = effects[effects["prob_positive"] > _LIKELY], effects[effects["prob_positive"] < 1 - _LIKELY]
    counted = wording.counted(len(raised), *wording.nouns(fit.panel))
    text = (
        f"The spatial effect is the risk that the rest of {model_name(name)} leaves unexplained. With probability "
        f"above {_LIKELY:.0%}, it is raised in {counted} and lowered in {len(lowered):,}."
    )
    if len(raised):
        names = distinct_names(fit.panel)
        highest = [
            f"{names[row['region']]} ({wording.number(np.exp(row['mean']))})" for _, row in raised.head(3).iterrows()
        ]
        text += f" Among those raised, the relative risk is highest in {wording.joined(highest)}."
    blocks: list[Block] = [text]
    if results.has_map:
        blocks += [
            map_figure(
                "spatial-effect",
                f"{model_title(name)}: residual spatial effect",
                lambda ax: choropleth(fit, ax=ax),
                fit.panel,
                "Red regions have more cases than the rest of the model expects, and blue fewer. The projection is "
                "equal-area. Point at a region for its name and value.",
            ),
            map_figure(
                "prob-positive",
                f"{model_title(name)}: probability of excess risk",
                lambda ax: choropleth(fit, "prob_positive", ax=ax),
                fit.panel,
                "How sure the sign of each effect is. In pale regions it could be either.",
            ),
        ]
    table = pd.DataFrame(
        {
            "Region": effects["name"],
            "Id": effects["region"],
            "Effect": effects["mean"],
            "Relative risk": np.exp(effects["mean"]),
            "2.5%": np.exp(effects["lower"]),
            "97.5%": np.exp(effects["upper"]),
            "P(above 1)": effects["prob_positive"],
        }
    )
    caption = "Relative risk is the exponential of the effect. effects.csv has every region, for every model."
    formats = dict.fromkeys(table.columns[2:], ".2f")
    blocks.append(
        Table(
            table,
            f"{wording.nouns(fit.panel)[1].capitalize()}, highest first",
            caption,
            formats=formats,
            folded=results.has_map,
        )
    )
    return Section(SPATIAL, blocks)
