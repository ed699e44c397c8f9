"""Roughness, obstacles, edges, rain, pumps, gauges and stopping early."""

import numpy as np
import pytest
import shapely

import georisk
from tests.support.runs import floods
from tests.support.studies import at, centres, write_layer, write_raster, write_study


def channel(folder, edge, length=3000, **tables):
    """1 m²/s down a slope of 1 in 500."""
    x, _ = centres(length, 40, 10)
    write_raster(folder / "dem.tif", (length - x) / 500)
    scenario = {
        "duration": "3 h",
        "inflows": [{"line": [at(0, 0), at(0, 40)], "discharge": 40}],
        "edges": [edge],
    }
    return floods(write_study(folder, scenario, **tables))[0]


def normal_depth(manning):
    return (manning * 500**0.5) ** 0.6


@pytest.mark.parametrize("equations", ["full", "local-inertial"])
def test_uniform_flow_follows_manning_and_leaves_by_a_free_edge(tmp_path, equations):
    flood = channel(tmp_path, {"side": "east"}, solver={"equations": equations}, terrain={"manning": 0.04})
    assert flood.depth[:, 150] == pytest.approx(normal_depth(0.04), rel=0.005)
    assert flood.depth_velocity[:, 150] == pytest.approx(1, rel=0.1)
    assert flood.hydrographs.groupby("place")["discharge_m3s"].last()["edge 1"] == pytest.approx(
        -40, rel=0.002
    )


def test_subgrid_cells_convey_as_the_dem_does(tmp_path):
    flood = channel(tmp_path, {"side": "east"}, terrain={"manning": 0.04, "cell_size": 40})
    assert flood.depth[:, 150] == pytest.approx(normal_depth(0.04), rel=0.05)


@pytest.mark.parametrize("kind", ["raster", "polygons"])
def test_roughness_varies_in_space(tmp_path, kind):
    if kind == "raster":
        manning = write_raster(tmp_path / "n.tif", np.where(centres(3000, 40, 10)[0] < 1500, 0.08, np.nan))
    else:
        manning = write_layer(tmp_path / "n.gpkg", [shapely.box(0, 0, 1500, 40)], manning=[0.08])
    flood = channel(
        tmp_path, {"line": [at(3000, 0), at(3000, 40)]}, terrain={"manning": manning, "default_manning": 0.03}
    )
    assert flood.depth[1, [40, 220]] == pytest.approx([normal_depth(0.08), normal_depth(0.03)], rel=0.01)


def test_a_level_edge_holds_the_water_at_its_level(tmp_path):
    flood = channel(tmp_path, {"side": "east", "outside_level": [["0 h", 0], ["2 h", 2.5]]}, length=2000)
    assert flood.volume / 80_000 > 1.2
    assert flood.depth[:, -1] + 0.01 == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize("side", ["north", "east", "south", "west"])
@pytest.mark.parametrize("cell_size", [10, 30])
def test_a_tide_enters_by_its_own_side(tmp_path, side, cell_size):
    write_raster(tmp_path / "dem.tif", np.zeros((30, 30)))
    scenario = {"duration": "2 h", "edges": [{"side": side, "outside_level": [["0 h", 0], ["1 h", 1]]}]}
    (flood,) = floods(write_study(tmp_path, scenario, terrain={"cell_size": cell_size}))
    arrivals = dict(
        zip(
            ["north", "east", "south", "west"],
            flood.arrival_time[[0, 15, -1, 15], [15, -1, 15, 0]],
            strict=True,
        )
    )
    assert min(arrivals, key=arrivals.get) == side
    assert flood.volume == pytest.approx(9e4, rel=0.02)


@pytest.mark.parametrize("cell_size", [5, 20])
def test_rain_on_roofs_is_kept_and_buildings_take_the_level_beside_them(tmp_path, cell_size):
    write_raster(tmp_path / "dem.tif", np.zeros((20, 20)), 5)
    layers = {"obstacles": write_layer(tmp_path / "houses.gpkg", [shapely.box(25, 25, 75, 75)])}
    scenario = {"duration": "4 h", "rain": [["0 h", 0], ["1 h", "150 mm/h"], ["2 h", 0]]}
    (flood,) = floods(write_study(tmp_path, scenario, layers=layers, terrain={"cell_size": cell_size}))
    assert flood.volume == pytest.approx(1500, rel=1e-5)
    assert flood.depth == pytest.approx(np.full((20, 20), 0.2), abs=0.003)


def test_an_obstacle_blocks_the_flow(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((10, 30)))
    layers = {"obstacles": write_layer(tmp_path / "houses.gpkg", [shapely.box(100, -5, 120, 105)])}
    scenario = {"duration": "1 h", "inflows": [{"at": at(50, 50), "discharge": 2}]}
    depth = floods(write_study(tmp_path, scenario, layers=layers))[0].depth
    assert depth[:, :10] == pytest.approx(0.72, abs=0.02)
    assert depth[:, 12:].max() == 0


def test_pumps_and_gauges(tmp_path):
    x, y = centres(200, 200, 10)
    write_raster(tmp_path / "dem.tif", np.hypot(x - 105, y - 105) / 100 - 2)
    places = list(shapely.points([(120, 100), (20, 20)]))
    layers = {
        "pumps": {
            "path": write_layer(tmp_path / "pumps.gpkg", places, id=["A", "B"], capacity=100),
            "unit": "cfs",
        },
        "gauges": write_layer(tmp_path / "gauges.gpkg", [shapely.Point(105, 105)], id=["middle"]),
    }
    pond = {"duration": "1 h", "initial_level": 0.0}
    scenarios = pond, pond | {"pumps": ["A"]}, pond | {"pumps": True, "duration": "12 h"}
    idle, one, dry = floods(
        write_study(tmp_path, *scenarios, layers=layers, solver={"record_interval": "10 min"})
    )
    assert idle.volume - one.volume == pytest.approx(2.8317 * 3600, rel=1e-4)
    assert list(one.gauges["level_m"]) == pytest.approx(-2.8317 * np.arange(7) * 600 / 4e4, abs=0.01)
    assert 0 <= dry.volume < 0.001 * idle.volume
    assert dry.mass_error < 1e-6


@pytest.mark.slow
def test_a_settled_flood_stops_early_with_the_same_map(tmp_path):
    write_raster(tmp_path / "dem.tif", centres(300, 300, 10)[0] / 200)
    scenario = {"duration": "48 h", "inflows": [{"at": at(250, 150), "discharge": [["0 h", 10], ["2 h", 0]]}]}
    early, whole = (
        floods(write_study(tmp_path, scenario, solver={"stop_when_settled": stop}))[0]
        for stop in (True, False)
    )
    assert early.run.simulated < whole.run.simulated / 2 == 24 * 3600
    assert early.depth == pytest.approx(whole.depth, abs=0.005)


@pytest.mark.slow
def test_a_lull_does_not_end_the_run(tmp_path):
    write_raster(tmp_path / "dem.tif", np.zeros((5, 5)))
    discharge = [["20 h", 0], ["21 h", 1], ["22 h", 0]]
    study = write_study(
        tmp_path, {"duration": "24 h", "inflows": [{"at": at(25, 25), "discharge": discharge}]}
    )
    assert georisk.run(study).summary["scenarios"]["s1"]["volume_m3"] == pytest.approx(3600)
