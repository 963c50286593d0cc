import html
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image
from report.toy import HOSTILE, exact_fit, grid_panel

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.core.provenance import Repair
from spacetime_sir.report.contents import Results
from spacetime_sir.report.forecasts import forecast_tables
from spacetime_sir.report.page import Callout, Figure
from spacetime_sir.report.pages.fits import fits_page
from spacetime_sir.report.record import run_record

pytestmark = pytest.mark.slow
STAMP_COLOUR = (0xB3, 0x26, 0x1E)


@pytest.fixture(scope="module")
def fits():
    """Overdispersed, simulated, with a missing count and an unconverged rival, under every awkward name."""
    repair = Repair("dropped", f"{HOSTILE[0]} was left out.", cases=1234, share=0.0456)
    ids = [f"0{i}" for i in range(1, 8)] + ["NA", "=A1"]
    panel = grid_panel(regions=ids, names=HOSTILE, title=HOSTILE[1], dispersion=3, simulated=True, repairs=(repair,))
    cases = np.array(panel.cases)
    cases[2, 10] = np.nan
    panel = replace(panel, cases=cases)
    return {r"$\own$<b>": exact_fit(panel), "=pooled": exact_fit(panel, pooled=True, ess=20.0)}


@pytest.fixture(scope="module")
def folder(fits, tmp_path_factory):
    out, (name, fit) = tmp_path_factory.mktemp("results"), next(iter(fits.items()))
    truth = fit.diagnostics()[["mean", "lower", "upper"]].reset_index().assign(model=name)
    truth["truth"] = truth["mean"] + (truth.index == 3)
    refits = truth.head(1).merge(pd.DataFrame({"asymptomatic_share": [0.1, 0.5], "converged": True}), how="cross")
    tables = {"truth": truth, "sensitivity": refits.assign(dic=10.0, waic=11.0), "more": pd.DataFrame({"=a": HOSTILE})}
    sts.write_results(fits, out, tables=tables, arguments=["ladder", HOSTILE[0]])
    return out


def built(fits, forecasts=None):
    """The page as data, without drawing it."""
    ranking, best = sts.compare(fits), next(iter(fits.values()))
    forecasts = forecasts or {name: fit.forecast() for name, fit in fits.items()}
    table = forecast_tables(forecasts, best.panel)
    record = run_record(best.panel, page="fits", seed=1)
    return fits_page(Results({name: fits[name] for name in ranking.index}, ranking, table, {}, record))


def blocks(page, kind):
    return [x for part in page.sections for x in part.blocks if isinstance(x, kind)]


def test_the_page_opens_with_the_finding_and_its_caveats(page):
    assert page.inner_text("h1") == HOSTILE[1]
    assert page.inner_text(".headline").startswith(r"Model $\own$<b> (a rate for each region) fits best.")
    assert "Do not rely on the results of Model =pooled" in page.inner_text(".banner")
    assert "SIMULATED DATA" in page.inner_text(".banner")
    assert "--likelihood negative-binomial" in page.inner_text(".findings")
    assert page.inner_text("body").count("was left out.") == 1
    assert page.inner_text("#data-repairs tbody").split("\t")[1:] == ["1,234", "4.6%"]
    assert "hold the true spatial effect in 8 of 9 regions" in page.inner_text("#truth-and-estimates")
    assert "from 10% to 50%" in page.inner_text("#sensitivity")
    assert page.locator("#more td:first-child").all_text_contents() == list(HOSTILE)


def test_the_page_explains_the_terms_that_it_uses_and_no_others(page):
    terms = set(page.locator("#terms td:first-child").all_text_contents())
    assert {"WAIC", "R-hat", "ESS", "Moran's I", "Poisson"} <= terms
    assert not terms & {"WIS", "ICAR", "CAR", "BYM"}


def test_the_picker_draws_the_counts_of_the_region_picked(page, fits):
    panel = next(iter(fits.values())).panel
    assert sorted(page.locator("option").all_text_contents()[1:]) == sorted(HOSTILE)
    for region, counts in [*zip(panel.regions, panel.cases, strict=True), ("total", np.nansum(panel.cases, axis=0))]:
        page.select_option("select", region)
        heights = page.eval_on_selector_all(".explorer circle", "dots => dots.map(dot => dot.cy.baseVal.value)")
        assert np.corrcoef(heights, counts[~np.isnan(counts)])[0, 1] < -0.9999


def test_pointing_at_a_map_names_the_region_and_a_click_picks_it(page, fits):
    image = page.locator("#residual-risk img").first
    box = image.bounding_box()
    # The grid's south-east cell is the third.
    image.click(position={"x": 0.68 * box["width"], "y": 0.7 * box["height"]})
    assert page.input_value("select") == "03"
    image.hover(position={"x": 0.69 * box["width"], "y": 0.7 * box["height"]})
    assert page.text_content("#tooltip") == f"=1+1: {next(iter(fits.values())).effects()['mean'][2]:.3g}"


@pytest.mark.parametrize("width", [320, 390, 800, 1400])
def test_nothing_overflows_the_screen(page, width):
    page.set_viewport_size({"width": width, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert min(page.eval_on_selector_all("img", "images => images.map(image => image.clientWidth)")) >= 280


def test_every_figure_is_a_file_and_carries_the_stamp(folder):
    files = list((folder / "figures").iterdir())
    assert len(files) == (folder / "report.html").read_text().count('<img src="data:image/png') >= 10
    for path in files:
        top = np.asarray(Image.open(path))[:200]
        assert (top == STAMP_COLOUR).all(axis=2).sum() > 3000, path.name


def test_the_report_command_rebuilds_the_same_page_from_the_folder_alone(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "report.html").unlink()
    (copy / "figures/mine.png").write_text("mine")
    result = CliRunner().invoke(cli, ["report", str(copy)])
    assert result.exit_code == 0, result.output
    assert (copy / "figures/mine.png").exists()
    for name in json.loads((folder / "run.json").read_text())["files"]:
        if name == "report.html":
            before, after = (re.sub(r"base64,[^\"]+", "", (x / name).read_text()) for x in (folder, copy))
            assert before.splitlines() == after.splitlines()
        elif not name.endswith(".png"):
            assert (copy / name).read_bytes() == (folder / name).read_bytes(), name


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("run.json", None, "There is no run.json"),
        ("run.json", "[1", "run.json is damaged"),
        ("run.json", '{"versions": {"spacetime_sir": "1"}, "files": [], "format_version": 9}', "Upgrade"),
        ("fits/pooled.nc", "junk", "pooled.nc is damaged"),
        ("forecast.csv", "a,b\n1,2\n", "forecast.csv is missing or damaged"),
        ("truth.csv", None, "truth.csv is missing"),
    ],
)
def test_a_damaged_folder_gets_one_message_and_keeps_its_page(folder, tmp_path, name, text, message):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / name).unlink() if text is None else (copy / name).write_text(text)
    result = CliRunner().invoke(cli, ["report", str(copy)])
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
    assert (copy / "report.html").read_bytes() == (folder / "report.html").read_bytes()


def test_a_forecast_whose_ids_lost_their_zeros_is_refused(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "forecast.csv").write_text((folder / "forecast.csv").read_text().replace(",01,", ",1,"))
    assert "forecast.csv has changed" in CliRunner().invoke(cli, ["report", str(copy)]).stderr


def test_a_sound_fit_gets_no_warning_and_only_the_poisson_is_told_to_change():
    assert {x.tone for x in built({"a": exact_fit(grid_panel())}).findings} == {"good"}
    findings = built({"a": exact_fit(grid_panel(dispersion=3), likelihood="lognormal")}).findings
    assert [(x.title, x.code) for x in findings if x.tone == "warning"] == [("The intervals are too narrow", "")]


def test_a_panel_without_shapes_has_no_maps():
    names = {figure.name for figure in blocks(built({"a": exact_fit(grid_panel(shapes=None))}), Figure)}
    assert names == {"fitted", "errors", "R_t", "forecast", "forecast-intervals", "trace"}


def test_a_long_forecast_from_one_model_leads_the_page():
    fit = exact_fit(grid_panel())
    forecast = fit.forecast(28).weekly()
    page = built({"a": fit}, {"a": forecast})
    assert page.sections[0].title == "Forecast"
    assert f"{forecast.total().quantiles()[0.5].iloc[3]:,.0f} in the week to 25 July 2020" in page.headline


def test_one_weekly_region_with_no_population_gets_a_page(tmp_path):
    weeks = pd.date_range(end="2020-06-27", periods=12, freq="7D")
    panel = grid_panel(side=1, days=12, dates=weeks, step=7, population=None, shapes=None, title="")
    sts.write_results({"a": exact_fit(panel, pooled=True)}, tmp_path)
    text = html.unescape((tmp_path / "report.html").read_text())
    assert "<h1>Cell 1</h1>" in text
    assert "in the week to 4 July 2020" in text
    assert 'class="banner"' not in text
    assert not (tmp_path / "effects.gpkg").exists()


@pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.ConvergenceWarning")
def test_the_county_models_say_how_they_can_mislead():
    panel = grid_panel(covariates={"poverty": np.arange(9.0) + 10}, population=np.linspace(4e4, 9e4, 9))
    models = {name: sts.ladder(panel, as_published=True)[name] for name in ("3", "4")}
    page = built({name: sts.fit(model, panel, seed=1, draws=50) for name, model in models.items()})
    assert {"transmission", "covariates"} <= {figure.name for figure in blocks(page, Figure)}
    assert "--as-published" in {callout.code for callout in blocks(page, Callout)}
    assert any("25% of infections are asymptomatic" in text for text in blocks(page, str))

    for mixing, flags in {"density": {"--mixing frequency"}, "frequency": set()}.items():
        page = built({"1": sts.fit(sts.CountyModel(mixing=mixing), panel, seed=1, draws=50)})
        assert {"--mixing frequency", "--as-published"} & {callout.code for callout in blocks(page, Callout)} == flags
