"""Walls and ridges hold at any cell size, and subgrid tables keep the DEM's storage."""

import numpy as np
import pytest
import shapely

from georisk.core.grid import Grid
from georisk.flood import simulate_flood
from georisk.terrain.crossings import cross_faces
from tests.support.runs import floods
from tests.support.studies import SOUTH, WEST, at, centres, write_layer, write_raster, write_study

X, Y = centres(600, 600, 10)
DIAMOND = shapely.LineString(
    [(305, 55), (555, 305), (305, 555), (55, 305), (305, 55)]
)  # through cell centres


def ring_study(folder, lines, volume, cell_size):
    write_raster(folder / "dem.tif", 0 * X)
    layers = {"reaches": write_layer(folder / "reaches.gpkg", lines, crest=2.0)}
    inflow = {"at": at(300, 300), "radius": 40, "discharge": [["0 h", volume / 3600], ["2 h", 0]]}
    return write_study(
        folder, {"duration": "3 h", "inflows": [inflow]}, layers=layers, terrain={"cell_size": cell_size}
    )


@pytest.mark.slow
@pytest.mark.parametrize("cell_size", [10, 35, 150])
@pytest.mark.parametrize("seed", range(4))
def test_a_ring_of_levees_never_leaks(tmp_path, cell_size, seed):
    turns = np.linspace(0, 2 * np.pi, 9, endpoint=False)
    radii = np.random.default_rng(seed).uniform(140, 280, 9)
    ring = shapely.Polygon(300 + (radii * [np.cos(turns), np.sin(turns)]).T if seed else DIAMOND)
    (flood,) = floods(ring_study(tmp_path, [shapely.LineString(ring.exterior)], 1.8 * ring.area, cell_size))
    assert flood.depth[~shapely.contains_xy(ring.buffer(0.01), X, Y)].max() == 0
    assert flood.depth[shapely.contains_xy(ring.buffer(-0.01), X, Y)] == pytest.approx(1.8, abs=0.06)


def test_lines_that_nearly_meet_are_closed(tmp_path):
    lines = [[(302, 100), (100, 100), (100, 500), (500, 500)], [(500, 500), (500, 100), (308, 100)]]
    (flood,) = floods(ring_study(tmp_path, list(map(shapely.LineString, lines)), 1e5, 10))
    assert flood.depth[Y < 100].max() == 0


@pytest.mark.parametrize("cell_size", [10, 50])
def test_a_diagonal_levee_overtops_by_its_true_length(tmp_path, cell_size):
    write_raster(
        tmp_path / "dem.tif",
        np.where(shapely.contains_xy(shapely.Polygon(DIAMOND).buffer(15), X, Y), 0, -20.0),
    )
    layers = {"reaches": write_layer(tmp_path / "reaches.gpkg", [DIAMOND], crest=[4.0])}
    inflow = {"at": at(305, 305), "radius": 100, "discharge": [["0 h", 0], ["10 min", 200], ["2 h", 200]]}
    study = write_study(
        tmp_path, {"duration": "2 h", "inflows": [inflow]}, layers=layers, terrain={"cell_size": cell_size}
    )
    assert floods(study)[0].depth[30, 15] - 4 == pytest.approx(
        (200 / 1.435 / DIAMOND.length) ** (2 / 3), rel=0.04
    )


def test_the_faces_of_a_line_add_up_to_its_length():
    line = shapely.affinity.translate(DIAMOND, WEST, SOUTH)
    faces = cross_faces(line, Grid(WEST, SOUTH + 600, 10, (60, 60)))
    assert (faces.last - faces.first).sum() == pytest.approx(1000 * 2**0.5)


@pytest.mark.parametrize("cell_size", [30, 80, 125])
@pytest.mark.parametrize("slant", [0, 0.4, 1])
def test_a_ridge_one_dem_cell_thick_holds_inside_coarse_cells(cell_size, slant):
    offset = X - 255 - slant * (Y - 305)
    ground = np.where(np.abs(offset) <= 5, 2.0, 0)
    west = (offset < 0) & (ground == 0)
    inflows = {(15, 5): [(0, 1.5 * 100 * west.sum() / 3600), (7200, 0)]}
    flood = simulate_flood(ground, dem_cell_size=10, duration=14400, inflows=inflows, cell_size=cell_size)
    assert flood.depth[~west].max() == 0
    assert flood.final_depth[west] == pytest.approx(1.5, abs=0.02)


@pytest.mark.parametrize("cell_size", [50, 120])
def test_coarse_cells_store_what_a_paraboloid_does(cell_size):
    ground = ((X - 300) ** 2 + (Y - 300) ** 2) / 2e4
    volume = np.pi / 2 * 2e4 * 3**2
    flood = simulate_flood(
        ground,
        dem_cell_size=10,
        duration=14400,
        inflows={(30, 30): [(0, volume / 3600), (7200, 0)]},
        cell_size=cell_size,
    )
    assert flood.final_depth == pytest.approx(np.maximum(3 - ground, 0), abs=0.015)
