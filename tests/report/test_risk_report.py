"""The files, the page and the figures of risk fits, on simulated counts whose answer is plain."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure as Canvas
from report.toy import HOSTILE, grid_panel

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.models.county.regression.fitted import draws_of
from spacetime_sir.models.county.risk_patterns import risk_patterns
from spacetime_sir.report.contents import Results
from spacetime_sir.report.families.county import remedy
from spacetime_sir.report.families.county.atlas import three_digits
from spacetime_sir.report.findings import pareto_finding
from spacetime_sir.report.forecasts import forecast_tables
from spacetime_sir.report.page import Atlas, Figure, Table
from spacetime_sir.report.pages.fits import fits_page
from spacetime_sir.report.record import run_record
from spacetime_sir.report.risks import percent_change, risk_text
from spacetime_sir.report.terminal import ranking_text

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.ConvergenceWarning")]
COLUMNS = "model,region,name,date,observed,expected,ratio,mean,lower,upper,prob_raised"
YEARS = pd.date_range("2011-12-31", periods=8, freq="YE")
RAISED, RISING, THRESHOLD = 2, 6, 1.25


def panel_of(risks, dates, period, **fields):
    grid, expected = grid_panel(), np.linspace(150, 400, risks.size).reshape(risks.shape)
    cases = np.random.default_rng(0).poisson(expected * risks).astype(float)
    given = {"graph": grid.graph, "shapes": grid.shapes, "cases": cases, "expected": expected, "simulated": True}
    return sts.Panel(dates=dates, period=period, **(given | fields))


def fitted(panel, **settings):
    return sts.fit(sts.RiskModel(**settings), panel, seed=1, draws=150)


@pytest.fixture(scope="module")
def fits():
    """One region's risk is twice the standard, and another's quadruples. One count is missing and one suppressed."""
    risks = np.ones((9, 8)) * np.linspace(1.1, 0.8, 8)
    risks[RAISED] *= 2
    risks[RISING] = np.geomspace(0.4, 1.6, 8)
    panel = panel_of(risks, YEARS, "year", names=HOSTILE)
    cases, least, most = np.array(panel.cases), np.full((9, 8), np.nan), np.full((9, 8), np.nan)
    cases[0, 7] = cases[1, 7] = np.nan
    least[1, 7], most[1, 7] = 100, 199
    panel = replace(panel, cases=cases, least_cases=least, most_cases=most)
    return {"main": fitted(panel), "II": fitted(panel, interaction="II")}


@pytest.fixture(scope="module")
def folder(fits, tmp_path_factory):
    sts.write_results(fits, out := tmp_path_factory.mktemp("risk"), threshold=THRESHOLD)
    return out


def built(fits):
    """The page as data, without drawing it."""
    ranking, best = sts.compare(fits), next(iter(fits.values()))
    record = run_record(best.panel, page="fits", seed=1)
    return fits_page(
        Results({name: fits[name] for name in ranking.index}, ranking, forecast_tables({}, best.panel), {}, record)
    )


def blocks(page, kind):
    return [x for part in page.sections for x in part.blocks if isinstance(x, kind)]


def draw_all(page):
    for figure in blocks(page, Figure):
        figure.draw(Canvas(layout="constrained").subplots())
    return {figure.name for figure in blocks(page, Figure)}


def meanings(page):
    return next(x.frame for x in blocks(page, Table) if "Meaning" in x.frame and "Parameter" in x.frame)["Meaning"]


def test_the_patterns_match_a_dense_calculation_from_the_draws(fits):
    fit = fits["II"]
    draws, expected, patterns = draws_of(fit), fit.panel.expected, risk_patterns(fit, THRESHOLD)
    logs = draws["intercept"] + draws["spatial_effect"] + draws["time_effect"] + draws["interaction_effect"]
    logs = logs.transpose("chain", "draw", "region", "date").to_numpy().reshape(-1, 9, 8)
    risks, cases = np.exp(logs), np.exp(logs) * expected
    level, change = cases.sum(axis=2) / expected.sum(axis=1), risks[..., 4:].sum(axis=2) / risks[..., :4].sum(axis=2)
    overall = cases[..., 4:].sum(axis=(1, 2)) / cases[..., :4].sum(axis=(1, 2))
    overall *= expected[:, :4].sum() / expected[:, 4:].sum()
    known = ~np.isnan(fit.panel.cases)
    for column, values in {
        "mean": level.mean(axis=0),
        "prob_raised": (level > THRESHOLD).mean(axis=0),
        "change": np.exp(np.log(change).mean(axis=0)),
        "prob_rising": (change > 1).mean(axis=0),
        "prob_faster": (change > overall[:, None]).mean(axis=0),
        "ratio": np.nansum(fit.panel.cases, axis=1) / (expected * known).sum(axis=1),
    }.items():
        np.testing.assert_allclose(patterns.regions[column], values, rtol=1e-5, err_msg=column)
    np.testing.assert_allclose(patterns.course["mean"], cases.sum(axis=1).mean(axis=0) / expected.sum(axis=0), 1e-5)
    np.testing.assert_allclose(patterns.overall_change[1:], np.quantile(overall, [0.025, 0.975]), rtol=2e-3)

    space, time = logs.mean(axis=2, keepdims=True), logs.mean(axis=1, keepdims=True)
    shares = [(x.var(axis=(1, 2)) / logs.var(axis=(1, 2))).mean() for x in (space, time, logs - space - time)]
    np.testing.assert_allclose(patterns.variance_shares["mean"], shares, rtol=1e-4)


def test_a_model_with_no_interaction_names_no_region_as_rising(fits):
    page = built({"main": fits["main"]})
    assert "gives every region the same change" in page.headline
    assert risk_patterns(fits["main"]).variance_shares["mean"]["interaction"] < 1e-9
    assert not {"risk-change", "prob-rising"} & {figure.name for figure in blocks(page, Figure)}


def test_risk_csv_has_each_model_region_and_date_at_the_threshold(folder, fits):
    assert (folder / "risk.csv").read_text().startswith(f"{COLUMNS},note\n")
    table = pd.read_csv(folder / "risk.csv")
    assert list(table["model"]) == ["II"] * 72 + ["main"] * 72
    np.testing.assert_allclose(table["prob_raised"][:72], sts.risk_table(fits["II"], THRESHOLD)["prob_raised"])
    assert len(pd.read_csv(folder / "risk_by_region.csv")) == 18


def test_the_report_command_rebuilds_the_page_at_the_same_threshold(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert CliRunner().invoke(cli, ["report", str(copy)]).exit_code == 0
    before, after = (re.sub(r"base64,[^\"]+", "", (x / "report.html").read_text()) for x in (folder, copy))
    assert before.splitlines() == after.splitlines()
    assert (copy / "risk.csv").read_bytes() == (folder / "risk.csv").read_bytes()
    assert json.loads((copy / "run.json").read_text())["not_written"] == []


@pytest.mark.parametrize("threshold", [0, -1, np.nan, np.inf, "1"])
def test_a_threshold_that_is_no_risk_is_refused(fits, tmp_path, threshold):
    with pytest.raises(sts.InputError, match="threshold"):
        sts.write_results(fits, tmp_path, threshold=threshold)


def test_the_page_and_the_terminal_open_with_the_answer(page, fits):
    for text in (page.inner_text(".headline"), " ".join(risk_text(fits, THRESHOLD).split())):
        assert f"risk is above 1.25 times that expected in 1 of 9 regions: {HOSTILE[RAISED]} (1.9" in text
        assert "Comparing 2015 to 2018 with 2011 to 2014" in text
        assert f"is rising in 1 region: {HOSTILE[RISING]} (+" in text
    assert page.locator("h2").first.inner_text() == "Where risk is raised"
    assert "1 count is suppressed" in page.inner_text("#where-risk-is-raised")
    assert "1 count is missing" in page.inner_text("#where-risk-is-raised")
    assert "SIMULATED DATA" in risk_text(fits, THRESHOLD)


def numbers(reading):
    return [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*\.?\d*", "\n".join(reading.split("\n")[-3:-1]))]


def colour_at(page, across, down):
    script = """(canvas, [x, y]) => {
        const pixel = new OffscreenCanvas(1, 1).getContext("2d");
        pixel.drawImage(canvas, -Math.round(x * canvas.width), -Math.round(y * canvas.height));
        return [...pixel.getImageData(0, 0, 1, 1).data];
    }"""
    return page.locator(".atlas canvas").first.evaluate(script, [across, down])


def test_the_keyboard_alone_changes_the_date_and_the_region(page, fits):
    table, output = sts.risk_table(fits["II"]).set_index(["region", "date"]), page.locator(".atlas output")
    output.get_by_text("2018").wait_for()
    red, _, blue, _ = colour_at(page, 1 / 6, 1 / 6)  # The north-west cell is the one that rises.
    assert red > blue + 40
    page.focus(".atlas .measure")
    for key in ("Tab", "Home", "ArrowRight"):
        page.keyboard.press(key)
    assert page.get_attribute(".atlas input", "aria-valuetext") == "2012"
    red, _, blue, _ = colour_at(page, 1 / 6, 1 / 6)
    assert blue > red + 40
    for key in ("Tab", "Home"):
        page.keyboard.press(key)
    for _ in HOSTILE:
        row = table.loc[page.input_value(".atlas .region"), YEARS[1]]
        assert output.text_content().startswith(f"{row['name']}, 2012\n")
        wanted = row[["observed", "expected", "ratio", "mean", "lower", "upper"]]
        assert numbers(output.text_content()) == [float(f"{x:.3g}") for x in wanted]
        page.keyboard.press("ArrowDown")
    assert page.input_value(".explorer select") == page.input_value(".atlas .region")


def test_the_pointer_shows_counts_and_intervals_even_where_the_count_is_unknown(page, fits):
    frame, last = page.locator(".atlas .frame"), sts.risk_table(fits["II"]).query("date == date.max()")
    page.locator(".atlas output").get_by_text("2018").wait_for()
    size = frame.bounding_box()
    for row, count in enumerate(
        ["No count", "100 to 199 observed (suppressed)", f"{last['observed'].iloc[2]:.0f} obs"]
    ):
        frame.hover(position={"x": size["width"] * (row + 0.5) / 3, "y": size["height"] * 5 / 6})
        assert page.text_content("#tooltip").startswith(f"{HOSTILE[row]}, 2018\n{count}")
        assert numbers(page.text_content("#tooltip"))[-1] == float(f"{last['upper'].iloc[row]:.3g}")
    frame.click()
    assert page.input_value(".atlas .region") == fits["II"].panel.regions[4]
    page.select_option(".atlas .measure", "ratio")
    assert colour_at(page, 1 / 6, 5 / 6) == [0xB9, 0xBE, 0xC4, 255]


def test_print_and_a_browser_without_scripts_get_the_small_maps(page, browser):
    plain = browser.new_context(java_script_enabled=False).new_page()
    plain.goto(page.url)
    page.emulate_media(media="print")
    for view in (plain, page):
        assert not view.is_visible(".atlas")
        assert view.get_by_alt_text("Smoothed risk over time").is_visible()
    plain.context.close()


def test_the_page_fits_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


@given(st.floats(1e-25, 1e25) | st.sampled_from([0.0, 1.0, 999.6, 0.9996, 1000.0]))
def test_two_bytes_keep_three_digits(value):
    power, digits = divmod(int(three_digits(np.array([value]))[0]), 1000)
    assert digits * 10.0 ** (power - 30) == pytest.approx(value, rel=5.001e-3, abs=0)
    assert value == 0 or digits >= 100


def test_a_change_reads_as_a_percentage_until_it_is_tenfold():
    assert list(map(percent_change, (1.034, 0.5, 3.0, 200.4))) == ["+3.4%", "-50%", "+200%", "200-fold"]


def test_with_no_shapes_the_chart_and_the_tables_stand_in_for_the_map(fits, browser, tmp_path):
    sts.write_results({"II": replace(fits["II"], panel=replace(fits["II"].panel, shapes=None))}, tmp_path)
    page = browser.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    page.locator(".atlas output").get_by_text("2018").wait_for()
    assert (page.locator("canvas").count(), page.locator(".atlas circle").count()) == (0, 8)
    assert page.locator("#where-risk-is-raised td").first.text_content() == HOSTILE[RAISED]
    assert page.locator("#where-risk-is-rising td").first.text_content() == HOSTILE[RISING]
    page.close()


@pytest.mark.parametrize(("dates", "period", "cell"), [([pd.NaT], "single", ""), (YEARS[:1], "year", "2011-12-31")])
def test_one_period_has_no_course_and_no_warning_about_a_forecast(tmp_path, dates, period, cell):
    fit = fitted(panel_of(np.where(np.arange(9) == RAISED, 2, 0.9)[:, None], dates, period))
    sts.write_results({"bym2": fit}, tmp_path, report=False)
    assert set(pd.read_csv(tmp_path / "risk.csv", keep_default_na=False)["date"]) == {cell}
    page = built({"bym2": fit})
    assert re.fullmatch(
        r"(R|In 2011, r)isk is raised in 1 of 9 regions: [^.]*\.\d\d times that expected\)\.", page.headline
    )
    assert draw_all(page) == {"raw-ratio", "risk", "prob-raised", "shrinkage", "fitted", "trace"}


def test_seasons_varying_coefficients_and_factors_are_shown_and_explained():
    months, rain = pd.date_range("2015-01-31", periods=36, freq="ME"), np.random.default_rng(1).normal(size=(9, 36))
    risks = np.exp(
        0.6 * np.cos(2 * np.pi * (months.month.to_numpy() - 3) / 12) + np.linspace(0, 0.4, 9)[:, None] * rain
    )
    fields = {"covariates": {"rain": rain}, "factors": {"zone": np.array(["hill"] * 4 + ["coast"] * 5)}}
    settings = {"covariates": ("rain", "zone"), "season": "zone", "varying": {"rain": "both", "trend": "region"}}
    page = built({"a": fitted(panel_of(risks, months, "month", **fields), **settings)})
    assert {"seasons", "rain-by-region", "rain-by-time", "trend-by-region", "covariates", "spatial-effect"} <= draw_all(
        page
    )
    text = " ".join(blocks(page, str))
    assert re.search(r"peaks in March, at 3\.\d\d times its low in September", text)
    assert re.search(r"coefficient of rain runs from -?0\.0\d+ in \S+ to 0\.[34]", text)
    assert "the last 12 months with the 12 before" in page.headline
    assert meanings(page).all()


def test_a_county_model_with_an_interaction_gets_the_map_and_leaves_a_users_table_alone(tmp_path):
    panel = grid_panel()
    models = {"1": sts.CountyModel(), "8": sts.CountyModel(interaction="ar1", time=sts.RandomWalk(), weekday=True)}
    fits = {name: sts.fit(model, panel, seed=1, draws=50) for name, model in models.items()}
    page = built({"8": fits["8"]})
    assert len(blocks(page, Atlas)) == 1
    assert {"risk-by-date", "risk-change", "transmission"} <= draw_all(page)
    assert meanings(page).all()

    def written(fits, **options):
        sts.write_results(fits, tmp_path, report=False, **options)
        return pd.read_csv(tmp_path / "risk.csv") if (tmp_path / "risk.csv").exists() else None

    assert written({"1": fits["1"]}) is None
    assert set(written(fits)["model"]) == {8}
    for chosen in ({"1": fits["1"]}, fits):
        assert list(written(chosen, tables={"risk": pd.DataFrame({"mine": [7]})})["mine"]) == [7]


def test_a_high_pareto_k_names_cross_validation_until_that_has_been_run(fits):
    def with_high_k(**counts):
        return {x: replace(fit, criteria={**fit.criteria, "high_pareto_k": counts[x]}) for x, fit in fits.items()}

    for sound in (with_high_k(main=0, II=1), with_high_k(main=30, II=0)):
        assert pareto_finding(sound, sts.compare(sound)) is None
    doubtful = with_high_k(main=0, II=9)
    assert "Under Model II, 9 of 71 counts" in ranking_text(doubtful)
    assert "--cross-validate" in ranking_text(doubtful)
    assert "--cross-validate" in [x.code for x in built(doubtful).findings]

    page = built({name: sts.cross_validate(fit, folds=2) for name, fit in doubtful.items()})
    assert "--cross-validate" not in [x.code for x in page.findings]
    assert any("Held-out deviance" in x.frame and not x.folded for x in blocks(page, Table))
    assert any("2 more times, with a different set of single counts" in x for x in blocks(page, str))


@pytest.mark.parametrize(
    ("settings", "check", "flag"),
    [
        ({}, "dispersion", "--likelihood negative-binomial"),
        ({"likelihood": "negative-binomial"}, "coverage_95", "--weekday"),
        ({"likelihood": "negative-binomial", "time": sts.Independent()}, "coverage_95", "--interaction ar1"),
        ({"spatial": None}, "moran_i", "--spatial bym2"),
        ({}, "moran_i_last_week", "--extended"),
        ({"likelihood": "negative-binomial"}, "moran_i_last_week", "--interaction ar1"),
        ({"interaction": "ar1"}, "moran_i_last_week", ""),
    ],
)
def test_a_remedy_is_something_that_the_model_lacks(fits, settings, check, flag):
    assert remedy(replace(fits["main"], model=sts.CountyModel(**settings), panel=grid_panel()), check) == flag


def test_a_failed_check_names_its_remedy_on_the_page(fits):
    page = built({"main": fits["main"]})
    table = next(x.frame for x in blocks(page, Table) if "Check" in x.frame).set_index("Check")
    assert table["To mend it, try"]["Dispersion"] == "--likelihood negative-binomial"
    assert (table["To mend it, try"].isna() == (table["Verdict"] == "Passes")).all()


def test_the_static_figures_draw_the_values_of_the_table(fits):
    fit = fits["II"]
    table = sts.risk_table(fit, 1.5)
    for date in ("2013", "2013-06-01"):
        ax = sts.plots.risk_map(fit, "prob_raised", date, threshold=1.5, ax=Canvas().subplots())
        np.testing.assert_array_equal(ax.collections[0].get_array(), table["prob_raised"][2::8])
    ax = sts.plots.risk_maps(fit, dates=["2018", "2011"], ax=Canvas().subplots())
    np.testing.assert_array_equal([x.get_array() for x in ax.collections], [table["mean"][7::8], table["mean"][::8]])
    ax = sts.plots.risk_course(fit, fit.panel.regions[RISING], ax=Canvas().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table["mean"][8 * RISING :][:8])
    for date in ("2010-12-31", "2019", "soon"):
        with pytest.raises(sts.InputError, match="within 2011 to 2018"):
            sts.plots.risk_map(fit, date=date)
    with pytest.raises(sts.InputError, match="no region 'x'"):
        sts.plots.risk_course(fit, "x")
