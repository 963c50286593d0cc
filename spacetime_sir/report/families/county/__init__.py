"""The part of the report for the county models and the risk models, which share one regression."""

from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.report.contents import Results
from spacetime_sir.report.families.county import change, ladder, levels, terms
from spacetime_sir.report.families.county.mapped import mapped_risks
from spacetime_sir.report.families.county.meanings import meaning
from spacetime_sir.report.families.county.remedies import remedy
from spacetime_sir.report.findings import is_ranked, ranking_finding
from spacetime_sir.report.page import Callout, Fact, Section
from spacetime_sir.report.risks import risk_finding
from spacetime_sir.report.sections.estimates import SPATIAL, spatial_model

__all__ = ["facts", "findings", "headline", "meaning", "omitted", "opening_sections", "remedy", "sections"]


def headline(results: Results) -> str:
    mapped = mapped_risks(results)
    return risk_finding(mapped.patterns) if mapped and _is_about_risk(results) else ""


def findings(results: Results) -> list[Callout]:
    if not _is_about_risk(results):
        return ladder.findings(results)
    return [Callout("The model", ranking_finding(results.fits, results.ranking))] if is_ranked(results.ranking) else []


def facts(results: Results) -> list[Fact]:
    mapped = mapped_risks(results)
    return [*levels.facts(mapped), *change.facts(mapped)] if mapped and _is_about_risk(results) else []


def opening_sections(results: Results) -> list[Section]:
    return _risk_sections(results) if _is_about_risk(results) else []


def sections(results: Results) -> list[Section]:
    changing_map = [] if _is_about_risk(results) else _risk_sections(results)
    return [*changing_map, *terms.sections(results), *ladder.sections(results)]


def omitted(results: Results) -> list[str]:
    """With no covariate to explain any of it, a risk model's residual risk would only repeat its map."""
    name = spatial_model(results)
    explained = name is not None and bool(terms.coefficient_names(results.fits[name]))
    return [SPATIAL] if _is_about_risk(results) and not explained else []


def _is_about_risk(results: Results) -> bool:
    return isinstance(results.best.model, RiskModel)


def _risk_sections(results: Results) -> list[Section]:
    if (mapped := mapped_risks(results)) is None:
        return []
    return [levels.section(mapped), change.section(mapped), change.variance_section(mapped)]
