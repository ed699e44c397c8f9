"""A measure changes only what it names. The town's terraces are at -2.5 m, -0.75 m and 2 m."""

import numpy as np
import pytest
import shapely

import georisk
from tests.support.by_hand import mortality_at
from tests.support.runs import assessed, decided, measure_figures
from tests.support.studies import NOTHING_UNCERTAIN, at, named_measures, write_layer
from tests.support.towns import (
    BREACH,
    DAMAGE_CURVES,
    HOUSE_DAMAGE,
    RARE_POOL,
    SHOP_DAMAGE,
    STORM_PEAKS,
    STORM_RATES,
    write_stormy_town,
    write_town,
    write_town_with_buildings,
)

# At a stage of 0 m, the works on the lowest terrace stand in 2.5 m of water and lose a quarter of their
# value. The home beside them, if it were 1 m higher, would have 0.5 m over its floor.
WORKS, RAISED_HOME = 25_000, 1000 * 0.2 + 500 * 0.2


def town_with_works(folder, home="home", works="industrial park", **tables):
    houses = {
        "occupancy": [home, works],
        "value": [1000, 100_000],
        "contents_value": [500, 0],
        "floor_height": [1.0, 0.0],
    }
    places = [shapely.Point(100, 100), shapely.Point(100, 300)]
    path = write_town_with_buildings(folder, RARE_POOL, places=places, houses=houses, **tables)
    curves = f"{DAMAGE_CURVES.replace('home', home)}{works},0,0,0\n{works},5,50,0\n"
    (folder / "curves.csv").write_text(curves)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"home": "RES1", "works": "IND2"},
        {"home": "type a", "works": "type b", "damage": {"homes": ["type a"]}},
        {"home": "Type A", "works": "Type B", "damage": {"homes": ["type a"]}},
    ],
    ids=["plain names", "codes", "listed", "listed in another case"],
)
def test_moving_or_raising_homes_leaves_an_industrial_park_as_it_is(tmp_path, keys):
    write_layer(tmp_path / "zone.gpkg", [shapely.box(0, 0, 200, 400)])
    measures = named_measures(
        some={"relocate": 200}, gone={"relocate": True, "zone": "zone.gpkg"}, raised={"raise_homes": 1}
    )
    found = measure_figures(town_with_works(tmp_path, measures=measures, **keys))
    # The 200 are a quarter of the lowest terrace's people.
    homes = {"base": HOUSE_DAMAGE, "some": 0.75 * HOUSE_DAMAGE, "gone": 0, "raised": RAISED_HOME}
    for name, damage in homes.items():
        assert found[name]["expected_damage"] == pytest.approx(0.01 * (WORKS + damage))


@pytest.mark.slow
def test_an_unknown_kind_of_home_is_explained(tmp_path, cli):
    code, _, errors = cli("check", town_with_works(tmp_path, damage={"homes": ["hme"]}))
    assert code == 2 and 'no building has the occupancy "hme". Did you mean "home"' in errors


TOPPED = {"duration": "10 min", "overtopping": [{"reach": "North", "outside_level": 3.2}]}
STORM = TOPPED | {"name": "storm", "probability": 0.01, "breaches": BREACH["breaches"]}


def test_a_stronger_wall_keeps_the_overtopping_of_another_reach(tmp_path):
    """The same storm is also written by hand with no breach, and with no probability."""
    measures = named_measures(
        perfect={"reaches": ["Sea wall"], "failure_factor": 0},
        better={"reaches": ["Sea wall"], "failure_factor": 0.25},
    )
    path = write_town(tmp_path, STORM, TOPPED | {"name": "topped"}, measures=measures)
    floods = assessed(path).scenarios.set_index("scenario")
    assert floods["volume_m3"]["topped"] == pytest.approx(1.4354 * 600 * 0.2**1.5 * 600, rel=0.01)
    breached, topped = floods["fatalities"][["storm", "topped"]]
    assert 0 < topped < 0.9 * breached

    found = measure_figures(path)
    assert [own["expected_fatalities"] for own in found.values()] == pytest.approx(
        0.01 * np.array([breached, topped, 0.25 * breached + 0.75 * topped]), rel=1e-5
    )
    assert [own["flood_probability"] for own in found.values()] == pytest.approx([0.01] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(("amount", "chosen"), [(1, ["North"]), (2, ["North", "Sea wall"])])
def test_the_budget_credits_a_wall_with_its_breach_and_not_the_whole_scenario(tmp_path, amount, chosen):
    north = {
        "name": "north",
        "probability": 0.03,
        "duration": "10 min",
        "breaches": [BREACH["breaches"][0] | {"at": at(100, 400)}],
    }
    budget = {"amount": amount, "costs": {"Sea wall": 1, "North": 1}}
    path = write_town(tmp_path, STORM, north, TOPPED | {"name": "topped"}, budget=budget)
    deaths = assessed(path).scenarios.set_index("scenario")["fatalities"]
    averted = {"North": 0.03 * deaths["north"], "Sea wall": 0.01 * (deaths["storm"] - deaths["topped"])}
    # The wall would come first if it were credited with all of the storm.
    assert averted["Sea wall"] < averted["North"] < 0.01 * deaths["storm"]

    table = decided(path).upgrades.table
    assert list(table["reach"]) == chosen
    assert list(table["fatalities_averted"]) == pytest.approx([averted[name] for name in chosen], rel=1e-5)


PARTS = [
    {"raise_by": 0.5},
    {"raise_to": 4},
    {"failure_factor": 0.5},
    {"protection_level": 1e-4},
    {"evacuation": 0.75},
    {"evacuation": 0.6},
    {"relocate": 200},
    {"raise_homes": 1},
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", [range(8), range(7, -1, -1), [3, 6, 1, 5, 0, 7, 4, 2]], ids=["forward", "backward", "mixed"]
)
@pytest.mark.parametrize("has_level", [False, True])
def test_combined_measures_give_the_same_in_any_order(tmp_path, order, has_level):
    """Both the list and the names put the parts in this order."""
    parts = [PARTS[number] for number in order if has_level or "protection_level" not in PARTS[number]]
    measures = {f"part {place}": part for place, part in enumerate(parts)}
    measures["all"] = {"combines": list(measures)}
    found = measure_figures(
        write_stormy_town(
            tmp_path, NOTHING_UNCERTAIN | {"samples": 200}, error="none", measures=named_measures(**measures)
        )
    )

    # The crest goes from 3 m to 4.5 m and takes its curve along, so the smallest storm no longer counts.
    peaks = STORM_PEAKS[1:]
    failing = 0.5 * STORM_RATES[1:] * (0.185 * 0.1 + 0.63 * 0.3 + 0.185 * 0.9) * (peaks - 1.5) / 3
    if has_level:
        failing *= 1e-4 / failing.sum()
    # A breach fills the town to the peak. The top terrace's raised homes stay dry.
    deaths = 0.25 * (600 * mortality_at(peaks + 2.5 - 1) + 400 * mortality_at(peaks + 0.75 - 1))
    assert found["all"]["failure_frequency"] == pytest.approx(failing.sum(), rel=1e-4)
    assert found["all"]["expected_fatalities"] == pytest.approx(failing @ deaths, rel=2e-4)


@pytest.mark.slow
def test_each_measure_gets_its_resilience(tmp_path):
    measures = named_measures(
        raised={"raise_homes": 1},
        gate={"gate": {"failure_probability": 0.25, "scenarios": ["pool"]}},
        buses={"evacuation": 0.9},
        insured={"insurance": {}},
    )
    path = write_town_with_buildings(
        tmp_path, RARE_POOL, measures=measures, resilience={"repair_time": "300 d", "extra_pumping": 0.1}
    )
    results = georisk.compare(path)
    kept = {name: own["performance_kept"] for name, own in results.summary["measures"].items()}

    def share_lost(rate, west_damage):
        """Each flood takes a triangle, as long as it takes to pump the town dry and then to repair it."""
        values = np.array([1500, 6100])
        lost = np.array([west_damage, SHOP_DAMAGE]) / values
        days = (2.5 + 0.75) * 80_000 / 0.1 / 86_400 + 300 * lost
        return np.average(rate * lost * days / 365.25 / 2, weights=values)

    # The figure comes from simulated periods.
    assert [1 - kept[name] for name in ("base", "raised", "gate")] == pytest.approx(
        [share_lost(0.01, HOUSE_DAMAGE), share_lost(0.01, RAISED_HOME), share_lost(0.0025, HOUSE_DAMAGE)],
        rel=0.04,
    )
    assert kept["buses"] == kept["insured"] == kept["base"]
    assert list(results.table("measures")["performance_kept"]) == pytest.approx(list(kept.values()))
