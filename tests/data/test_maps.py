"""Boundaries, contiguity and adjacency files."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from data.data_samples import DAYS, NEW, graph_of, long_table, pairs_of, read, repair, squares, times_table, written
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely import box

from spacetime_sir import Graph, InputError
from spacetime_sir.data.geography import bundled
from spacetime_sir.data.geography.maps import county_panel

COUNTS = long_table(ids="ABC", key="region")
ROOK = {frozenset(pair) for pair in ("AB", "AC", "BD", "CD")}
CHAIN = Graph.from_pairs(["AB", "BC"])


def shapes_of(*outlines, crs="EPSG:32633", ids="ABCD"):
    return gpd.GeoDataFrame({"id": list(ids[: len(outlines)])}, geometry=list(outlines), crs=crs)


@pytest.mark.parametrize(("state", "regions", "pairs"), [("SC", 46, 113), ("new mexico", 33, 78), ("DC", 1, 0)])
def test_bundled_states(state, regions, pairs):
    graph = graph_of(state=state)
    assert (len(graph), len(graph.edges)) == (regions, pairs)


def test_the_nation():
    panel = county_panel("all", DAYS)
    assert (len(panel.regions), panel.population.sum(), panel.total_id) == (3142, 328_239_523, "US")
    assert panel.names[0] == "Autauga, AL"
    assert panel.shapes["45079"].contains(shapely.Point(-81.03, 34.0))  # Columbia
    assert frozenset({"45091", "37119"}) in pairs_of(panel.graph)


@pytest.mark.slow
def test_the_bundled_adjacency_is_what_the_bundled_shapes_give():
    assert graph_of(shapes=bundled.FOLDER / "counties.shp") == bundled.county_graph(list(bundled.counties()))


def test_queen_and_rook():
    assert len(graph_of(shapes=squares()).edges) == 6
    assert pairs_of(graph_of(shapes=squares(), contiguity="rook")) == ROOK
    corners = pairs_of(graph_of(state=["AZ", "CO"])) - pairs_of(graph_of(state=["AZ", "CO"], contiguity="rook"))
    assert frozenset({"04001", "08083"}) in corners


@given(st.permutations(range(6)), st.sampled_from(["EPSG:32633", "EPSG:4326", "EPSG:3857", None]))
def test_the_order_and_projection_of_shapes_never_change_the_graph(order, crs):
    shapes = squares("ABCDEF")
    moved = shapes.to_crs(crs) if crs else shapes.set_crs(None, allow_override=True)
    assert graph_of(shapes=moved.iloc[order], contiguity="rook") == graph_of(shapes=shapes, contiguity="rook")


@pytest.mark.parametrize(("west", "touches"), [(1000, True), (1000.9, True), (990, True), (1010, False)])
@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:2273"])
def test_borders_without_a_shared_vertex(west, touches, crs):
    shapes = shapes_of(box(0, 0, 1000, 1000), box(west, 300, 2000, 700), crs="EPSG:32617").translate(5e5, 3.7e6)
    shapes = gpd.GeoDataFrame({"id": ["A", "B"]}, geometry=shapes.to_crs(crs) if crs != "EPSG:32633" else shapes)
    assert len(graph_of(shapes=shapes, contiguity="rook").edges) == touches


def test_unit_squares_without_a_coordinate_system_and_the_date_line():
    assert len(graph_of(shapes=shapes_of(box(500, 0, 501, 1), box(502, 0, 503, 1), crs=None)).edges) == 0
    pacific = shapes_of(
        box(179, 0, 180, 1), box(-180, 0, -179, 1), box(170, 0, 171, 1), box(-177, 0, -176, 1), crs=4326
    )
    assert pairs_of(graph_of(shapes=pacific)) == {frozenset("AB")}
    assert pairs_of(graph_of(shapes=pacific, link_islands=True)) == {frozenset(x) for x in ("AB", "AC", "BD")}


def test_islands_are_reported_or_linked():
    counts = long_table(ids=["15001", "15003", "15009"])
    assert repair(read(counts, state="HI"), "islands").regions == ("15001", "15003", "15007")
    linked = pairs_of(read(counts, state="HI", link_islands=True).graph)
    assert {frozenset({"15001", "15009"}), frozenset({"15007", "15003"})} < linked


def test_crossed_and_repeated_shapes_are_repaired():
    bow_tie = shapely.Polygon([(0, 0), (1000, 1000), (1000, 0), (0, 1000)])
    shapes = shapes_of(
        bow_tie, box(1000, 0, 2000, 1000), box(2000, 0, 3000, 1000), box(3000, 0, 4000, 1000), ids="ABBC"
    )
    panel = read(COUNTS, shapes=shapes)
    assert panel.graph == CHAIN
    assert panel.shapes.area.tolist() == [5e5, 2e6, 1e6]
    assert (repair(panel, "invalid-shapes").regions, repair(panel, "dissolved").regions) == (("A",), ("B",))


@pytest.mark.parametrize("nothing", [None, shapely.Polygon(), shapely.Point(0, 0)])
def test_a_region_without_an_area_is_never_a_silent_island(nothing):
    with pytest.raises(InputError, match="no area for B"):
        graph_of(shapes=shapes_of(box(0, 0, 9, 9), nothing))


@pytest.mark.parametrize("name", ["m.shp", "m.geojson", "m.gpkg", "m.zip"])
def test_boundary_files(tmp_path, name):
    shapes = squares().assign(NAME=list("wxyz"), people=[10, 20, 30, 40]).iloc[::-1]
    if name == "m.zip":
        (tmp_path / "in" / "deep").mkdir(parents=True)
        shapes.to_file(tmp_path / "in" / "deep" / "m.shp")
        shutil.make_archive(str(tmp_path / "m"), "zip", tmp_path / "in")
    else:
        shapes.to_file(tmp_path / name)
    panel = read(COUNTS, shapes=tmp_path / name, population=(tmp_path / name, "people"))
    assert (panel.regions, panel.names, panel.population.tolist()) == (tuple("ABCD"), tuple("wxyz"), [10, 20, 30, 40])
    assert_array_equal(panel.cases[:3], NEW)
    assert panel.shapes["B"].bounds[0] == 1000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_of_geojson_never_changes_the_graph(tmp_path, encoding):
    shapes = squares(["Köln", "Bonn", "Essen", "Hamm"]).to_crs(4326)
    (tmp_path / "m.geojson").write_text(shapes.to_json(drop_id=True, ensure_ascii=False), encoding=encoding)
    assert graph_of(shapes=tmp_path / "m.geojson") == graph_of(shapes=shapes)


def test_a_geopackage_with_several_layers(tmp_path):
    squares().set_geometry(squares().centroid).to_file(tmp_path / "m.gpkg", layer="towns")
    squares().to_file(tmp_path / "m.gpkg", layer="districts")
    assert graph_of(shapes=tmp_path / "m.gpkg") == graph_of(shapes=squares())
    squares("AB").to_file(tmp_path / "m.gpkg", layer="states")
    with pytest.raises(InputError, match="districts, states"):
        graph_of(shapes=tmp_path / "m.gpkg")


@pytest.mark.parametrize("suffix", [".dbf", ".shx"])
def test_a_shapefile_that_lacks_a_part(tmp_path, suffix):
    squares().to_file(tmp_path / "m.shp")
    (tmp_path / f"m{suffix}").unlink()
    with pytest.raises(InputError, match=f"lacks m{suffix}"):
        graph_of(shapes=tmp_path / "m.shp")


@pytest.mark.parametrize("content", ["a,b\n1,2\n", '{"type": "Feat'])
def test_a_file_that_is_no_map(tmp_path, content):
    (tmp_path / "m.geojson").write_text(content)
    with pytest.raises(InputError, match="not a boundary file"):
        graph_of(shapes=tmp_path / "m.geojson")


def test_the_id_column_is_found_by_its_values():
    shapes = squares().assign(id=[1, 2, 3, 4], kod=["c", "b", "a", "d"])
    assert read(COUNTS, shapes=shapes).shapes["a"].bounds[:2] == (0, 1000)
    numbered = long_table(ids=[1, 2, 3], key="region")
    with pytest.raises(InputError, match=r"both match.*--id-column"):
        read(numbered, shapes=shapes.assign(kod=[3, 1, 2, 4]))
    with pytest.raises(InputError, match="no column 'ID2'"):
        read(numbered, shapes=shapes, id_column="ID2")
    with pytest.raises(InputError, match=r"file has A, B, C; the map has 1, 2, 3"):
        read(COUNTS, shapes=shapes, id_column="id")


def test_ids_and_names_that_disagree():
    counts = long_table(ids=[1, 2, 3], key="code").assign(name=np.repeat(list("CAB"), 30))
    with pytest.raises(InputError, match="ids and names disagree"):
        read(counts, shapes=squares().assign(id=[1, 2, 3, 4], name=list("ABCD")), id_column="id")


@pytest.mark.parametrize("column", [{"FIPS": [10005, 10003, 10001]}, {"NAME": ["SUSSEX", "NEW CASTLE", "KENT"]}])
def test_us_counties_on_a_map_of_ones_own(column):
    panel = read(times_table(), shapes=squares("xyz").assign(**column))
    assert (panel.regions, panel.population.sum()) == (("10001", "10003", "10005"), 973_764)
    assert_array_equal(panel.cases, NEW)
    assert panel.shapes["10005"].bounds[:2] == (0, 0)


def test_a_national_map_is_cut_to_the_states_of_the_counts():
    panel = read(times_table(), shapes=squares(["10001", "10003", "10005", "24015"]))
    assert (len(panel.regions), repair(panel, "map-cut").message[-9:]) == (3, "Maryland.")


def test_planning_regions_fit_a_map_that_has_them():
    ids = ["09110", "09120", "09130"]
    assert read(long_table(ids=ids), state="CT", shapes=squares(ids)).regions == tuple(ids)
    with pytest.raises(InputError, match="planning regions"):
        read(long_table(ids=["09001", "09003", "09005"]), shapes=squares(ids))


def test_a_region_off_the_map_is_reported_with_its_share():
    panel = read(COUNTS, shapes=squares("AB"))
    assert repair(panel, "off-map").share == pytest.approx(NEW[2].sum() / NEW.sum())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "region,neighbour\nB,A\nB,C\n"),
        ("a.csv", "A;B\nB;A\nC;B\nB;C\n"),
        ("a.txt", "A B\nB C\n"),
        ("a.csv", "focal,neighbor,weight\nA,B,0.5\nB,C,1.0\nC,C,0.0\nA,C,0\n"),
        ("a.csv", ",C,A,B\nA,0,0,1\nB,1,1,0\nC,0,0,1\n"),
        ("a.gal", "0 3 towns ID\nC 1\nB\nA 1\nB\nB 2\nA C\n"),
    ],
)
def test_adjacency_files(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    panel = read(COUNTS, adjacency=tmp_path / name)
    assert (panel.graph, panel.shapes) == (CHAIN, None)
    assert_array_equal(panel.cases, NEW)


def test_adjacency_objects():
    from libpysal.graph import Graph as PysalGraph

    lists = {"C": ["B"], "B": ["A", "C"], "A": ["B"]}
    matrix = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    pysal = PysalGraph.from_dicts(lists)
    frame = pd.DataFrame(matrix, index=list("BAC"), columns=list("BAC"))
    for adjacency in (lists, pysal, pysal.to_W(), (sparse.csr_array(matrix), "BAC"), frame, CHAIN, CHAIN.pairs()):
        assert graph_of(adjacency=adjacency) == CHAIN
    assert graph_of(adjacency=PysalGraph.from_dicts(lists | {"D": []})).islands == ("D",)


@pytest.mark.parametrize(
    ("adjacency", "message"),
    [
        ((np.array([[0, 1], [0, 0]]), "AB"), "A has the neighbour B, but B lacks A"),
        ((np.array([[0, 1], [1, 1]]), "AB"), "B its own neighbour"),
        (sparse.eye_array(2), r"\(matrix, ids\)"),
    ],
)
def test_a_bad_matrix(adjacency, message):
    with pytest.raises(InputError, match=message):
        graph_of(adjacency=adjacency)


def test_an_adjacency_replaces_the_borders_of_a_map():
    panel = read(long_table(), state="DE", adjacency=[(10003, 10005), (10001, 10005)])
    assert panel.graph.degrees.tolist() == [1, 1, 2]
    assert panel.shapes is not None


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=14))
def test_components_agree_with_scipy(pairs):
    graph = Graph.from_pairs([pair for pair in pairs if pair[0] != pair[1]], range(12))
    assert_array_equal(graph.components, connected_components(graph.adjacency)[1])


@pytest.mark.parametrize(
    "text",
    [
        "3\n1 1 2\n2 2 1 3\n3 1 2\n",
        "list(num = c(1, 2, 1),\nadj = c(2,\n1, 3,\n2), sumNumNeigh = 4)\n",
        "src,dst\n1,2\n2,3\n",
        'region,neighbours\n1,2\n2,"1,3"\n3,2\n',
        "id,nb\n1,2\n2,1;3\n3,2\n",
        "id,nb\n1,2\n2,1 3\n3,2\n",
        '"id","nb"\n1,2\n2,"c(1, 3)"\n3,2\n',
        "1,2\n2,1,3\n3,2\n",
        "1: 2\n2: 1 3\n3: 2\n",
        "id,nb1,nb2\n1,2,\n2,1,3\n3,2,NA\n",
        '"","X1","X2","X3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n',
        '"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n',
        '"1" "2" "3"\n"1" 0 1 0\n"2" 1 0 1\n"3" 0 1 0\n',
        '"","from","to"\n"1",1,2\n"2",2,3\n',
    ],
)
def test_the_neighbour_files_of_other_programs_invent_no_region(tmp_path, text):
    assert graph_of(adjacency=written(tmp_path, text, "map.txt")) == Graph.from_pairs(["12", "23"])


def test_a_matrix_without_ids_is_refused(tmp_path):
    with pytest.raises(InputError, match="joined by position"):
        graph_of(adjacency=written(tmp_path, "0,1,0\n1,0,1\n0,1,0\n"))


def test_a_graph_of_states():
    assert pairs_of(graph_of(state=["SC", "GA", "FL"], by="state")) == {
        frozenset(x) for x in (["45", "13"], ["13", "12"])
    }


def test_the_layer_that_has_the_regions_or_is_named(tmp_path):
    squares(["all"]).to_file(tmp_path / "m.gpkg", layer="nation")
    squares().to_file(tmp_path / "m.gpkg", layer="districts")
    assert read(COUNTS, shapes=tmp_path / "m.gpkg").regions == tuple("ABCD")
    assert graph_of(shapes=tmp_path / "m.gpkg", layer="nation").regions == ("all",)


@pytest.mark.parametrize("folder", ["maps!", "a#b", "50%20 {x};", "Łódź", "data.zip"])
@pytest.mark.parametrize("name", ["m!1.shp", "m.gpkg", "m.geojson", "m!.zip"])
def test_any_legal_path(tmp_path, folder, name):
    (plain := tmp_path / "plain").mkdir()
    (odd := tmp_path / folder).mkdir()
    stem, suffix = name.split(".")
    squares().to_file(plain / f"m.{suffix.replace('zip', 'shp')}")
    if suffix == "zip":
        shutil.make_archive(str(odd / stem), "zip", plain)
    else:
        for file in plain.iterdir():
            shutil.copy(file, odd / (stem + file.suffix))
    assert graph_of(shapes=odd / name) == graph_of(shapes=squares())
