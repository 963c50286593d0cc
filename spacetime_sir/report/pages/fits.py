"""The report on one or more fits. Each section appears only if the results have what it shows."""

from pathlib import Path

from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.findings import likelihood_finding, pareto_finding, ranking_finding, trust_finding
from spacetime_sir.report.hooks import PLAIN, families_of, family_of
from spacetime_sir.report.page import Block, Page, Section
from spacetime_sir.report.record import Record
from spacetime_sir.report.sections import checks, estimates, extras, fitted, forecast, provenance, ranking
from spacetime_sir.report.tables import with_notes


def load_page(folder: Path, record: Record) -> Page:
    return fits_page(Results.load(folder, record))


def fits_page(results: Results) -> Page:
    fits, panel, families = results.fits, results.panel, families_of(results.fits.values())
    foremost = _is_about_forecast(results)
    ahead = forecast.forecast_section(results)
    before = [
        *([ahead] if foremost else []),
        *(section for family in families for section in family.opening_sections(results)),
        ranking.ranking_section(results),
        extras.truth_section(results),
        estimates.parameters_section(results),
        estimates.spatial_section(results),
        fitted.fitted_section(results),
        fitted.trajectories_section(results),
    ]
    after = [
        *([] if foremost else [ahead]),
        checks.checks_section(results),
        extras.sensitivity_section(results),
        *extras.other_sections(results),
        ranking.convergence_section(results),
        *provenance.closing_sections(results.record),
    ]
    omitted = {title for family in families for title in family.omitted(results)}
    before = [section for section in before if section.title not in omitted]
    own_facts = [fact for family in families for fact in family.facts(results)]
    own = [section for family in families for section in family.sections(results)]
    converged = {name: fit.converged for name, fit in fits.items()}
    tables = checks.check_tables(results) | fitted.error_tables(results)
    for family in families:
        tables |= family.tables(results)
    return Page(
        title=wording.place(panel),
        subtitle=wording.extent(panel),
        headline=_headline(results),
        findings=[
            trust_finding(fits, results.ranking),
            *filter(None, [likelihood_finding(fits, results.ranking), pareto_finding(fits, results.ranking)]),
            *checks.check_findings(results),
            *(finding for family in families for finding in family.findings(results)),
        ],
        facts=[
            *own_facts,
            *fitted.recent_facts(panel),
            *forecast.forecast_facts(results),
            *([] if own_facts else estimates.spatial_facts(results)),
            *provenance.repair_facts(results.record),
        ],
        sections=_merged(before, own, after),
        unconverged=[name for name, ok in converged.items() if not ok],
        simulated=panel.simulated,
        tables={name: with_notes(table, converged, simulated=panel.simulated) for name, table in tables.items()},
    )


def _is_about_forecast(results: Results) -> bool:
    """The forecast command's page, or a lone model's long forecast with nothing else to tell."""
    if results.forecast is None:
        return False
    arguments = results.record.get("arguments")
    if isinstance(arguments, list) and arguments[:1] == ["forecast"]:
        return True
    long = len(results.forecast.dates) > 1 or results.forecast.period is not results.panel.period
    return long and len(results.fits) == 1 and family_of(results.best) is PLAIN


def _headline(results: Results) -> str:
    if _is_about_forecast(results):
        return forecast.forecast_finding(results)
    if own := family_of(results.best).headline(results):
        return own
    # With one model there is no winner to name, so say what it found.
    if len(results.fits) == 1 and (found := estimates.spatial_finding(results)):
        return found
    if len(results.fits) == 1 and results.forecast is not None:
        return forecast.forecast_finding(results)
    return ranking_finding(results.fits, results.ranking)


def _merged(before: list[Section], own: list[Section], after: list[Section]) -> list[Section]:
    """A family's sections go in the middle, unless they continue a standard one."""
    standard = {section.title for section in before + after}
    titles = [section.title for section in (*before, *(part for part in own if part.title not in standard), *after)]
    blocks: dict[str, list[Block]] = {title: [] for title in titles}
    for section in before + after + own:
        blocks[section.title] += section.blocks
    return [Section(title, content) for title, content in blocks.items()]
