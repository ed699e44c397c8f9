"""Damage against calculations by hand. The town's terraces are at -2.5 m, -0.75 m and 2 m."""

import numpy as np
import pytest
import shapely
from scipy import integrate, stats

import georisk
from tests.support.paths import DATA
from tests.support.runs import assessed
from tests.support.studies import write_layer, write_raster
from tests.support.towns import (
    BUILDING_PLACES,
    BUILDINGS,
    CELLAR_DAMAGE,
    DAMAGE_CURVES,
    HOUSE_DAMAGE,
    SHOP_DAMAGE,
    ground,
    write_town_with_buildings,
)


def first_damage(path):
    return assessed(path).scenarios["damage"][0]


@pytest.mark.slow
def test_buildings_by_hand(tmp_path):
    results = georisk.run(write_town_with_buildings(tmp_path))
    summary, expected = results.summary, 0.1 * (HOUSE_DAMAGE + SHOP_DAMAGE) + 0.2 * CELLAR_DAMAGE
    assert [row["damage"] for row in summary["scenarios"].values()] == pytest.approx(
        [HOUSE_DAMAGE + SHOP_DAMAGE, CELLAR_DAMAGE]
    )
    assert summary["risk"]["expected_damage"] == pytest.approx(expected)
    assert summary["subbasins"]["East"]["expected_damage"] == pytest.approx(0.1 * SHOP_DAMAGE)
    assert results.table("buildings")["expected_damage"].tolist() == pytest.approx(
        [0.1 * HOUSE_DAMAGE + 0.2 * CELLAR_DAMAGE, 0.1 * SHOP_DAMAGE, 0]
    )
    assert results.table("loss_curve").to_numpy().ravel() == pytest.approx(
        [CELLAR_DAMAGE, 0.3, HOUSE_DAMAGE + SHOP_DAMAGE, 0.1]
    )
    assert results.table("event_losses")["expected_damage"].sum() == pytest.approx(expected)
    assert np.nansum(results.raster("expected_damage")) / 100 == pytest.approx(expected, rel=1e-6)
    assert len(results.layer("buildings")) == 3 and "EUR 134" in (results.folder / "report.html").read_text()


def test_a_floors_elevation_is_not_its_height(tmp_path):
    rest = {name: values for name, values in BUILDINGS.items() if name != "floor_height"}
    # The datum's offset moves an elevation, and leaves a height alone.
    elevations = rest | {"floor_elevation": [-2.5, -1.5, 1.0]}
    for houses in (elevations, BUILDINGS):
        assert first_damage(
            write_town_with_buildings(tmp_path, houses=houses, keys={"datum_offset": 1})
        ) == pytest.approx(HOUSE_DAMAGE + SHOP_DAMAGE)
    with pytest.raises(georisk.InputError, match="map it as floor_elevation"):
        georisk.load_study(
            write_town_with_buildings(tmp_path, houses=rest | {"floor_height": [-1.5, -0.5, 2.0]})
        )
    rest = {"occupancy": "home", "value": 1, "floor_elevation": 0.5}
    with pytest.raises(georisk.InputError, match="map it as floor_height"):
        georisk.load_study(
            write_town_with_buildings(
                tmp_path, places=[shapely.Point(x, 50) for x in range(25, 600, 50)], houses=rest
            )
        )


def test_the_national_structure_inventory_as_it_comes(tmp_path):
    names = dict(zip(BUILDINGS, ["fd_id", "occtype", "val_struct", "val_cont", "found_ht"], strict=True))
    houses = {names[key]: values for key, values in BUILDINGS.items()}
    houses |= {"found_ht": np.divide(BUILDINGS["floor_height"], 0.3048), "ground_elv": 99, "crs": "EPSG:4326"}
    assert first_damage(write_town_with_buildings(tmp_path, houses=houses)) == pytest.approx(
        HOUSE_DAMAGE + SHOP_DAMAGE
    )


@pytest.mark.renders
@pytest.mark.slow
def test_buildings_off_the_grid_or_on_nodata_are_named_and_not_dry(tmp_path):
    places = [BUILDING_PLACES[0], shapely.Point(600.01, 100), shapely.Point(305, 205)]
    path = write_town_with_buildings(tmp_path, places=places, terrain={"fill_holes": 0})
    heights = ground()
    heights[19, 30] = np.nan
    write_raster(tmp_path / "dem.tif", heights)
    results = georisk.run(path)
    assert results.summary["buildings"] == {"in the study area": 1, "off the grid": 1, "on nodata": 1}
    assert results.table("buildings")["expected_damage"].isna().tolist() == [False, True, True]
    warnings = " ".join(results.summary["warnings"])
    assert (
        'off the grid, so their damage is unknown and left out: "middle"' in warnings and '"high"' in warnings
    )


@pytest.mark.parametrize("holed", ["depth.tif", "dem.tif"])
def test_a_footprint_that_is_a_hole_takes_the_water_round_it(tmp_path, holed):
    path = write_town_with_buildings(tmp_path, {"depth": "depth.tif"})
    for name, values in {"depth.tif": np.maximum(-ground(), 0), "dem.tif": ground()}.items():
        values[19:21, 29:31] = np.nan if name == holed else values[19, 29]
        write_raster(tmp_path / name, values)
    assert first_damage(path) == pytest.approx(HOUSE_DAMAGE + SHOP_DAMAGE)


def test_land_use_lines_and_elevation_loss(tmp_path):
    (tmp_path / "loss.csv").write_text("subbasin,stage_ft,damage\nWest,-10,0\nWest,10,2000\n")
    land = write_layer(
        tmp_path / "land.gpkg", [shapely.box(100, 0, 300, 100)], occupancy="shop", value_per_m2=2
    )
    lines = write_layer(
        tmp_path / "lines.gpkg", [shapely.LineString([(50, 55), (550, 55)])], damage_per_km=3000
    )
    assert first_damage(write_town_with_buildings(tmp_path, layers={"land_use": land})) == pytest.approx(
        2e4 * (0.45 + 0.275)
    )
    assert first_damage(write_town_with_buildings(tmp_path, layers={"assets": lines})) == pytest.approx(
        0.35 * 3000
    )
    assert first_damage(
        write_town_with_buildings(tmp_path, layers={}, damage={"elevation_loss": "loss.csv"})
    ) == pytest.approx(1000)


def test_storms_do_the_damage_of_their_pools(tmp_path):
    """Two storms that always breach, to the two stages above."""
    (tmp_path / "storms.csv").write_text("storm,rate\nA,0.1\nB,0.2\n")
    (tmp_path / "levels.csv").write_text(
        "storm,reach,time_h,level_m\n"
        + "".join(
            f"{name},Sea wall,{hour},{level}\n"
            for name, peak in (("A", 0), ("B", -2))
            for hour, level in ((0, -3), (1, peak))
        )
    )
    (tmp_path / "fragility.csv").write_text("reach,mode,level_m,probability\nSea wall,stability,-9,1\n")
    hazard = {"storms": "storms.csv", "hydrographs": "levels.csv", "surge_error": "none"}
    found = assessed(
        write_town_with_buildings(
            tmp_path, {"stage": 0}, hazard=hazard, defenses={"fragility": "fragility.csv"}
        )
    )
    assert found.event_losses["mean_damage"].tolist() == pytest.approx(
        [HOUSE_DAMAGE + SHOP_DAMAGE, CELLAR_DAMAGE], rel=1e-5
    )
    assert found.total.items.sum() == pytest.approx(found.total.totals["expected_damage"], rel=1e-5)
    curves = found.storms.tables["stage_losses"].round({"stage_m": 6}).set_index(["subbasin", "stage_m"])
    assert curves["damage"]["West"][[-2.5, -2.0, 0.0]].tolist() == pytest.approx(
        [0, CELLAR_DAMAGE, HOUSE_DAMAGE]
    )
    assert curves["fatalities"]["West", 0.0] == pytest.approx(
        400 * stats.norm.cdf((np.log(2.5) - 5.2) / 2), rel=1e-4
    )


@pytest.mark.renders
def test_a_subway_by_eq_4_4_needs_no_terrain(tmp_path):
    (tmp_path / "runoff.csv").write_text("rain_mm,discharge_m3s\n0,0\n400,1600\n")
    (tmp_path / "study.toml").write_text("""format = 1
name = "Subway"
[[hazard.rivers]]
name = "brook"
rainfall = { mean = "30 mm", deviation = "15 mm" }
runoff = "runoff.csv"
critical_discharge = 400
[[damage.assets]]
name = "line"
river = "brook"
damage_per_km = { uniform = [1, 3] }
half_damage_overflow = 20
sections = { open = "2 km", tunnel = { uniform = ["5 km", "15 km"] } }
gates = { tunnel = "1/4" }
""")
    results, scale = georisk.run(tmp_path), 15 * 6**0.5 / np.pi
    rain = stats.gumbel_r(30 - np.euler_gamma * scale, scale)
    severity = integrate.quad(
        lambda depth: rain.pdf(depth) * (1 - np.exp(-np.log(2) / 20 * (4 * depth - 400))), 100, 400
    )[0]
    assert results.summary["risk"]["expected_damage"] == pytest.approx(2 * (2 + 10 / 4) * severity, rel=0.005)
    assert results.summary["risk"]["flood_probability"] == pytest.approx(rain.sf(100), rel=0.02)
    assert not [name for name in results.summary["files"] if name.endswith((".tif", ".qgz", "map.html"))]


@pytest.mark.slow
@pytest.mark.realdata
@pytest.mark.parametrize(
    ("damage", "occupancy", "shares"),
    [
        ({"curves": "occtypes.json"}, "RES1-1SNB", (0.321, 0.179)),
        (
            {"curves": ["flBldgStructDmgFn.csv", "flBldgContDmgFn.csv"], "occupancies": {"RES1": [105, 21]}},
            "RES1",
            (0.25, 0.35),
        ),
        (
            {"curves": "JRC_damage_functions.csv", "region": "Europe"},
            "residential",
            (0.25 + 0.3 * 0.1096,) * 2,
        ),
    ],
)
def test_published_layouts_at_two_feet(tmp_path, damage, occupancy, shares):
    houses = {"occupancy": occupancy, "value": 1000, "contents_value": 1, "floor_height": 2.5 - 0.6096}
    study = georisk.load_study(
        write_town_with_buildings(tmp_path, places=BUILDING_PLACES[:1], houses=houses, damage=damage),
        DATA / "damage_curves",
    )
    assert assessed(study).total.items / 0.1 == pytest.approx(np.multiply(shares, (1000, 1)), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curves", "words"),
    [
        (
            DAMAGE_CURVES.replace("shop", "shops"),
            'building "middle": there is no structure curve for the occupancy "shop". Did you mean "shops"',
        ),
        (DAMAGE_CURVES.replace(" (%)", ""), "put % in the header"),
        (DAMAGE_CURVES + "home,2,1,1\n", "has a depth twice"),
        ('{"a": 1}', "not the USACE's"),
        ("BldgDmgFnID,Occupancy,m1,p0,p1\n1,home,0,1,2\n2,home,0,2,3\n", "has 2 Hazus curves"),
        ("continent,type,0.0m,0.5m,1.0m\nasia,home,0,0.1,0.2\n", "Set damage.region"),
    ],
)
def test_bad_curves_are_explained(tmp_path, cli, curves, words):
    path = write_town_with_buildings(tmp_path)
    (tmp_path / "curves.csv").write_text(curves)
    code, _, errors = cli("check", path)
    assert code == 2 and words in errors
