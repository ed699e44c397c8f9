"""Benchmarks with published answers, and New Orleans. docs/validation.md has the figures."""

import geopandas
import numpy as np
import pytest

import georisk
from georisk.flood import simulate_flood
from tests.support import published
from tests.support.paths import DATA
from tests.support.studies import write_study

pytestmark = [pytest.mark.slow, pytest.mark.realdata]
NEW_ORLEANS = DATA / "new_orleans"


@pytest.mark.parametrize("cell", [5, 2.5])
def test_ea_3_carries_water_over_the_hump(tmp_path, cell):
    levels = published.ea_test3(tmp_path, cell=cell)["level_m"]
    for gauge, (low, high) in published.EA3_LEVELS.items():
        assert 0.95 * (low - 9.75) <= levels[gauge] - 9.75 <= 1.05 * (high - 9.75)


def test_ea_3_stays_dry_without_momentum(tmp_path):
    assert published.ea_test3(tmp_path, "local-inertial")["depth_m"]["2"] < 0.01


def test_ea_4_falls_within_the_published_spread(tmp_path):
    found = published.ea_test4(tmp_path)
    for gauge, spread in published.EA4_SPREAD.items():
        for quantity, (low, high) in spread.items():
            assert 0.95 * low <= found.loc[gauge, quantity] <= 1.05 * high


def test_merewether(tmp_path):
    levels = published.merewether(tmp_path)
    assert np.sqrt(((levels["observed_m"] - levels["computed_m"]) ** 2).mean()) <= 0.2


def test_the_bowl_matches_lisflood_with_no_checkerboard():
    case, reference = published.bowl(), published.read(DATA / "bowl" / "lisflood_max_depth.tif")
    full, inertial = (
        simulate_flood(**case, equations=name, threads=2) for name in ("full", "local-inertial")
    )
    for flood in (full, inertial):
        assert published.rmse(flood.depth, reference) < 0.03
        for depth in (flood.depth, flood.final_depth):
            level = np.where(depth > 0.05, case["ground"] + depth, np.nan)
            checker = (level[1:, 1:] + level[:-1, :-1] - level[1:, :-1] - level[:-1, 1:]) / 4
            assert np.nanpercentile(np.abs(checker), 99.9) < 0.005
    assert published.rmse(simulate_flood(**case, cell_size=100).depth, full.depth) < 0.03


def test_level_pools_on_new_orleans(tmp_path):
    # Area in km², million m³, people exposed and fatalities, worked out independently from the same files.
    pools = {
        0: (61.6, 65.9, 12200, 60),
        1: (83.3, 140.1, 17450, 158),
        2: (94.9, 229.7, 20600, 296),
        3: (98.6, 326.7, 21600, 459),
    }
    # Those values put all of a block group's people on the DEM, even where the group runs off its edge.
    groups = geopandas.read_file(NEW_ORLEANS / "blockgroups_2010.gpkg").to_crs(26915)
    groups.clip((776_000, 3_310_000, 800_000, 3_332_000), keep_geom_type=True).to_file(
        tmp_path / "groups.gpkg"
    )
    study = write_study(
        tmp_path,
        *({"stage": stage} for stage in pools),
        terrain={"dem": "dem_reconstructed_20m.tif"},
        layers={
            "subbasins": {"path": "polders.gpkg", "where": "ID = 73"},
            "population": "groups.gpkg",
        },
        life={"evacuation": 0.9},
    )
    summary = georisk.run(georisk.load_study(study, NEW_ORLEANS)).summary
    assert summary["subbasins"]["73"]["population"] == pytest.approx(219_000, rel=0.005)
    for found, expected in zip(summary["scenarios"].values(), pools.values(), strict=True):
        values = (
            found["flooded_area_km2"],
            found["volume_m3"] / 1e6,
            found["people_exposed"],
            found["fatalities"],
        )
        assert values == pytest.approx(expected, rel=0.01)


def test_the_calibrated_new_orleans_scenarios_do_not_regress(new_orleans):
    """A regression test, not a validation: the loads were adjusted toward Table 1 of Miller et al. (2015)."""
    results = new_orleans
    table = results.table("scenarios")
    assert list(table["fatalities"]) == pytest.approx([450, 150, 170, 167, 55, 280], rel=0.2)
    assert table["mass_error"].max() < 1e-4
    assert results.summary["risk"]["flood_probability"] == pytest.approx(0.010867, abs=1e-6)
    assert results.summary["risk"]["expected_fatalities"] == pytest.approx(1.889, rel=0.05)
    assert (results.folder / "map.html").stat().st_size < 10e6
    deaths = results.table("measures")["expected_fatalities"]
    assert list(deaths[1:4]) == pytest.approx([0.5, 0.75, 1], rel=0.1)  # Table 3
    assert deaths[3] == pytest.approx(deaths[0] / 2, rel=1e-8)
