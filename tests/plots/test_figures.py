from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pyproj import Geod
from report.toy import HOSTILE, exact_fit, grid_panel

import spacetime_sir as sts
from spacetime_sir.data.geography.maps import county_panel
from spacetime_sir.plots.projection import map_layout
from spacetime_sir.plots.style import stamp_on


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure()).figure.subplots()


def colour_at(ax, point):
    ax.figure.canvas.draw()
    x, y = ax.transData.transform(shapely.get_coordinates(point)[0]).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[-y, x, :3].astype(int)


@pytest.mark.parametrize(
    ("corners", "crs"),
    [
        ([(5, 55), (10, 62), (25, 70)], 4326),
        ([(5, 55), (10, 62), (25, 70)], 3857),
        ([(5, 55), (10, 62), (25, 70)], None),
        ([(175, -20), (178, -35), (-179, -15)], 4326),
        ([(-120, 60), (0, 0), (140, -35)], 4326),
    ],
    ids=["north", "mercator", "no-crs", "date-line", "world"],
)
def test_areas_on_the_map_are_in_proportion_to_areas_on_the_globe(corners, crs):
    boxes = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for x, y in corners], crs=4326)
    true = [abs(Geod(ellps="WGS84").geometry_area_perimeter(box)[0]) for box in boxes]
    shapes = gpd.GeoSeries(list(boxes)) if crs is None else boxes.to_crs(crs)
    ratios = shapely.area(map_layout(shapes).geometries) / true
    assert ratios == pytest.approx(ratios[0], rel=0.002)


def test_a_map_across_the_date_line_is_in_one_piece():
    west, east = map_layout(gpd.GeoSeries(shapely.box([179, -180], -17, [180, -179], -16), crs=4326)).geometries
    assert west.distance(east) < 1e-6
    assert west.centroid.x < east.centroid.x


@pytest.mark.parametrize("states", ["all", ["SC", "AK", "HI"]])
def test_alaska_and_hawaii_become_insets_that_cover_nothing(states):
    layout = map_layout(county_panel(states, ["2020-04-01"]).shapes)
    assert list(layout.insets) == ["Alaska", "Hawaii"]
    mainland = layout.geometries[[region[:2] not in ("02", "15") for region in layout.regions]]
    alaska, hawaii = (shapely.box(*bounds) for bounds in layout.insets.values())
    assert not alaska.intersects(hawaii)
    assert not shapely.intersects(shapely.envelope(mainland), alaska | hawaii).any()
    assert np.ptp(shapely.total_bounds(mainland)[::2]) > 0.85


def test_alaska_alone_fills_its_map():
    layout = map_layout(county_panel("AK", ["2020-04-01"]).shapes)
    assert not layout.insets
    assert shapely.area(layout.geometries).sum() > 0.1


def test_values_are_joined_by_id_on_a_scale_centred_on_zero(ax):
    panel = grid_panel()
    sts.plots.region_map({"00009": -1.0, "00001": 3.0, "00005": 0.0}, panel, centre=0, ax=ax)
    assert ax.collections[0].get_clim() == (-3, 3)
    high, missing, zero, low = (colour_at(ax, map_layout(panel.shapes).geometries[i].centroid) for i in (0, 1, 4, 8))
    assert high[0] > high[2] + 50
    assert low[2] > low[0] + 50
    assert zero.min() > 240
    assert np.ptp(missing) < 15 < 255 - missing.max()


def test_a_region_does_not_paint_over_its_enclave_and_odd_geometries_are_drawn(ax):
    inner = shapely.box(3000, 3000, 6000, 6000)
    outer = shapely.Polygon(shapely.box(0, 0, 9000, 9000).exterior, [inner.exterior])
    panel = grid_panel(side=2)
    panel = replace(panel, shapes=gpd.GeoSeries([inner, outer, shapely.Point(11000, 500), None], index=panel.regions))
    sts.plots.region_map(pd.Series([-1, 1, -1, 1], panel.regions), panel, centre=0, ax=ax)
    for blue in map_layout(panel.shapes).geometries[[0, 2]]:
        assert np.argmax(colour_at(ax, blue.centroid)) == 2


def test_the_weekly_fan_follows_weekly_totals_of_the_daily_counts(ax):
    fit = exact_fit(grid_panel())
    forecast = fit.forecast(14).weekly()
    reported, median = sts.plots.fan_chart(forecast, fit.panel, ax=ax).lines
    assert list(reported.get_ydata()) == list(fit.panel.cases.sum(axis=0)[5:].reshape(5, 7).sum(axis=1))
    assert list(median.get_ydata()) == list(np.median(forecast.draws.sum(axis=1), axis=0))


def test_the_forecast_map_shows_rates(ax):
    fit = exact_fit(grid_panel())
    forecast = fit.forecast(2)
    shown = sts.plots.forecast_map(forecast, fit.panel, horizon=2, ax=ax).collections[0].get_array()
    np.testing.assert_allclose(shown, np.median(forecast.draws[:, :, 1], axis=0) * 1e5 / 50_000)


@pytest.mark.filterwarnings("error")
def test_hostile_names_are_drawn_as_text(ax):
    fit = exact_fit(grid_panel(names=[r"$\bad$", r"a\$b$", *HOSTILE[2:]], rates=np.arange(900, 0, -100)))
    sts.plots.forecast_intervals(fit.forecast(), fit.panel, ax=ax).figure.canvas.draw()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels[0], labels[2], labels[6]) == (r"\$\bad\$", "=1+1", "00007")


@pytest.mark.parametrize(
    "draw",
    [
        sts.plots.choropleth,
        sts.plots.trajectory,
        lambda fit, ax: sts.plots.trace(fit, "spatial_effect[00002]", ax=ax),
        lambda fit, ax: sts.plots.fan_chart(fit.forecast(), fit.panel, "00003", ax=ax),
        lambda fit, ax: sts.plots.forecast_map(fit.forecast(), fit.panel, ax=ax),
        lambda fit, ax: sts.plots.forecast_intervals(fit.forecast(), fit.panel, ax=ax),
    ],
)
def test_every_figure_of_a_doubtful_fit_is_stamped(ax, draw):
    assert draw(exact_fit(grid_panel(simulated=True), ess=10.0), ax=ax) is ax
    assert stamp_on(ax) == "NOT CONVERGED; SIMULATED DATA"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: sts.plots.choropleth(exact_fit(fit.panel, pooled=True)), "no spatial effect"),
        (lambda fit: sts.plots.choropleth(exact_fit(replace(fit.panel, shapes=None))), "no shapes"),
        (lambda fit: sts.plots.region_map({1: 2.0}, fit.panel), "indexed by region id"),
        (lambda fit: sts.plots.trajectory(fit, "deaths"), "Choose one of: fitted, R_t"),
        (lambda fit: sts.plots.fan_chart(fit.forecast(), fit.panel, "Cell 1"), "by its id"),
        (lambda fit: sts.plots.forecast_map(fit.forecast(), fit.panel, horizon=2), "horizon is 2"),
        (lambda fit: sts.plots.trace(fit, "slope"), "no draws of 'slope'"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(draw, message):
    with pytest.raises(sts.InputError, match=message):
        draw(exact_fit(grid_panel()))
