"""Measures against the same change made by hand in the inputs, and the budget against trying every set."""

from itertools import combinations

import numpy as np
import pytest
import shapely
from scipy import stats

import georisk
from georisk.decisions.benefit_cost import benefit_cost_indices
from georisk.decisions.search import best_set
from georisk.flood import jobs
from tests.support import brute_force
from tests.support.by_hand import mortality_at
from tests.support.runs import assessed, decided, measure_figures
from tests.support.studies import NOTHING_UNCERTAIN, named_measures, write_layer
from tests.support.towns import (
    BREACH,
    BUILDINGS,
    HOUSE_DAMAGE,
    RARE_POOL,
    SHOP_DAMAGE,
    STORM_PEAKS,
    STORM_RATES,
    write_stormy_town,
    write_town_with_buildings,
)

YEARS = sum(1.03**-year for year in range(1, 51))


@pytest.mark.slow
def test_a_measure_that_changes_nothing_has_exactly_no_benefit(tmp_path):
    idle = {
        "raise_by": 0,
        "failure_factor": 1,
        "protection_level": 1,
        "pumps": {"West": 0},
        "raise_homes": 0,
        "relocate": 0,
        "evacuation": 0.5,
        "gate": {"failure_probability": 1, "reaches": ["Sea wall"], "scenarios": ["pool"]},
    }
    measures = named_measures(idle=idle | {"capital_cost": {"normal": [10, 1]}}, empty={})
    found = measure_figures(
        write_stormy_town(
            tmp_path, {"samples": 200}, RARE_POOL, measures=measures, economics={"value_of_life": 1e6}
        )
    )
    for name in ("idle", "empty"):
        assert found[name]["present_benefit"] == 0 and found["base"].items() <= found[name].items()
    assert (
        found["idle"]["benefit_cost_index"] == pytest.approx(-10, rel=0.01)
        and found["idle"]["share_losing"] == 1
    )


@pytest.mark.slow
def test_homes_evacuation_and_relocation_by_hand(tmp_path):
    write_layer(tmp_path / "zone.gpkg", [shapely.box(0, 0, 200, 400)])
    measures = named_measures(
        raised={"raise_homes": 1, "capital_cost": 30, "running_cost": 2},
        gone={"relocate": True, "zone": "zone.gpkg"},
        some={"relocate": 200},
        buses={"evacuation": 0.75},
        both={"combines": ["raised", "buses"], "capital_cost": 5},
    )
    results = georisk.compare(write_town_with_buildings(tmp_path, RARE_POOL, measures=measures))
    found, west, east = (
        results.summary["measures"],
        0.01 * 400 * mortality_at(2.5),
        0.01 * 200 * mortality_at(0.75),
    )
    deaths = [
        west + east,
        4 * mortality_at(1.5),
        east,
        0.75 * west + east,
        (west + east) / 2,
        2 * mortality_at(1.5),
    ]
    assert [own["expected_fatalities"] for own in found.values()] == pytest.approx(deaths, rel=1e-5)
    assert found["buses"]["expected_fatalities"] == found["base"]["expected_fatalities"] / 2
    assert found["gone"]["expected_damage"] == pytest.approx(0.01 * SHOP_DAMAGE)
    # The home is raised, and the shop on the middle terrace is not.
    benefit, cost = 0.01 * (HOUSE_DAMAGE - 1000 * 0.2 - 500 * 0.2) * YEARS, 30 + 2 * YEARS
    worth = [
        found["raised"][key]
        for key in ("present_benefit", "present_cost", "net_present_value", "benefit_cost_ratio", "csx")
    ]
    assert worth == pytest.approx(
        [benefit, cost, benefit - cost, benefit / cost, cost / (deaths[0] - deaths[1])], rel=1e-5
    )
    assert found["both"]["present_cost"] == pytest.approx(cost + 5)
    assert results.raster("measures/buses/individual_risk_change")[0, 0] == pytest.approx(
        -0.0025 * mortality_at(2.5), rel=1e-5
    )
    assert set(results.table("measure_loss_curves")["measure"]) == set(found)


@pytest.mark.slow
def test_levee_measures_by_hand(tmp_path):
    measures = named_measures(
        stronger={"reaches": ["Sea wall"], "failure_factor": 0.25},
        higher={"raise_to": 4},
        level={"protection_level": "1/1000"},
        barrier={"gate": {"failure_probability": 0.1, "reaches": ["Sea wall"]}},
    )
    found = measure_figures(
        write_stormy_town(tmp_path, NOTHING_UNCERTAIN | {"samples": 200}, error="none", measures=measures)
    )
    slope = (0.185 * 0.1 + 0.63 * 0.3 + 0.185 * 0.9) / 3
    base = slope * STORM_RATES @ STORM_PEAKS
    failing = [base, base / 4, slope * STORM_RATES @ (STORM_PEAKS - 1), 0.001, base / 10]
    assert [own["failure_frequency"] for own in found.values()] == pytest.approx(failing, rel=1e-4)
    assert found["barrier"]["expected_damage"] == pytest.approx(found["base"]["expected_damage"] / 10)


@pytest.mark.slow
def test_a_barrier_is_sampled_with_the_same_random_numbers(tmp_path):
    measures = named_measures(
        barrier={"gate": {"failure_probability": 0.25, "reaches": ["Sea wall"]}, "capital_cost": 100}
    )
    found = measure_figures(write_stormy_town(tmp_path, {"samples": 200}, measures=measures))
    assert found["barrier"]["expected_fatalities"] == pytest.approx(
        found["base"]["expected_fatalities"] / 4, rel=1e-9
    )
    assert 0 < found["barrier"]["share_losing"] < 1


@pytest.mark.slow
def test_pumps_take_out_their_capacity(tmp_path):
    path = write_stormy_town(
        tmp_path,
        {"samples": 200},
        error="none",
        factor=0,
        measures=named_measures(pump={"pumps": {"West": 12_000 / 86_400}}),
    )
    (tmp_path / "storms.csv").write_text("storm,rate,rain_mm\nA,0.02,200\nB,0,0\nC,0,0\n")
    found = decided(path).measures
    # 16,000 m³ fall on the west, and the east's 32,000 m³ run into it.
    stages = [own.stages["stage_m"][0] for own in found.values()]
    assert stages == pytest.approx([-2.5 + 48_000 / 80_000, -2.5 + 36_000 / 80_000], abs=0.011)


@pytest.mark.slow
def test_floods_are_run_again_only_if_a_measure_alters_them(tmp_path, monkeypatch):
    over = {
        "name": "over",
        "probability": 0.01,
        "duration": "10 min",
        "overtopping": [{"reach": "North", "outside_level": 3.1}],
    }
    measures = named_measures(
        higher={"reaches": ["North"], "raise_by": 0.2},
        stronger={"reaches": ["Sea wall"], "failure_factor": 0.5},
    )
    solved, solve = [], jobs.solve
    monkeypatch.setattr(
        jobs, "solve", lambda problem, *rest: solved.append(problem.duration) or solve(problem, *rest)
    )
    found = georisk.compare(write_town_with_buildings(tmp_path, BREACH, over, measures=measures)).summary[
        "measures"
    ]
    assert sorted(solved) == [600, 600, 3600]
    assert [own["flood_probability"] for own in found.values()] == pytest.approx([0.02, 0.01, 0.015])


def test_ayyubs_benefit_cost_index():
    normal, lognormal = benefit_cost_indices((10, 3), (6, 2))
    assert (normal, stats.norm.sf(normal), lognormal) == pytest.approx((1.1094, 0.1336, 1.1891), abs=5e-5)


def test_the_index_from_a_studys_samples(tmp_path):
    worth = 0.01 * YEARS * (HOUSE_DAMAGE + SHOP_DAMAGE)
    gate = {
        "gate": {"failure_probability": 0, "scenarios": ["pool"]},
        "capital_cost": {"normal": [0.6 * worth, 0.2 * worth]},
    }
    path = write_town_with_buildings(
        tmp_path,
        RARE_POOL,
        measures=named_measures(gate=gate),
        uncertainty={},
        damage={"value_factor": {"normal": [1, 0.3]}},
    )
    found = measure_figures(path)["gate"]
    assert (found["benefit_cost_index"], found["share_losing_by_index"]) == pytest.approx(
        (1.1094, 0.1336), rel=0.02
    )
    assert found["share_losing"] == pytest.approx(0.1336, abs=0.025)


def test_the_protection_level_meets_its_criterion_exactly(tmp_path):
    needed = assessed(
        write_town_with_buildings(tmp_path, RARE_POOL | {"probability": 0.1})
    ).total.criteria.set_index("criterion")["protection_needed"]
    deaths = 400 * mortality_at(2.5) + 200 * mortality_at(0.75)
    assert needed[["individual_dutch", "societal_usace"]].tolist() == pytest.approx(
        [1e-5 / (0.5 * mortality_at(2.5)), 1e-3 / deaths], rel=1e-5
    )
    assert np.isnan(needed["societal_dutch"])  # It is met already.


@pytest.mark.slow
def test_the_budgets_reaches_equal_exhaustive_search(tmp_path):
    """Each affordable set is written as a study of its own, in which those reaches never fail."""
    costs = {"1": 3, "2": 2, "4": 2, "7": 4, "8": 1}
    plan = decided(brute_force.write(tmp_path, budget={"amount": 6, "costs": costs})).upgrades

    def deaths(upgraded):
        reaches = [
            (*own[:3], [0] * 6) if str(n) in upgraded else own for n, own in enumerate(brute_force.REACHES, 1)
        ]
        return assessed(brute_force.write(tmp_path, reaches)).total.totals["expected_fatalities"]

    tried = {
        own: deaths(own)
        for size in (2, 3)
        for own in combinations(costs, size)
        if sum(map(costs.get, own)) <= 6
    }
    assert plan.exhaustive and set(plan.table["reach"]) == set(min(tried, key=tried.get))
    assert plan.table["expected_fatalities"].iloc[-1] == pytest.approx(min(tried.values()), rel=1e-5)
    assert (np.diff(plan.table["fatalities_averted"] / plan.table["cost"]) <= 0).all()


def test_the_search_finds_a_pair_that_greed_would_miss():
    def gains(upgraded):
        return np.array([5.0, 9.0 * (2 in upgraded), 9.0 * (1 in upgraded), 1.0])

    assert best_set(gains, np.ones(4), 2, 100) == ({1, 2}, True)
    assert best_set(gains, np.ones(4), 2, 1) == ({0, 3}, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"measures": named_measures(a={"combines": ["b"]}, b={"combines": ["a"]})}, "combines itself"),
        (
            {"measures": named_measures(a={"reaches": ["Nort"], "raise_by": 1})},
            'measure "a": there is no reach "Nort". Did you mean "North"',
        ),
        ({"measures": named_measures(a={"reaches": ["North"]})}, "nothing to do there"),
        ({"measures": named_measures(a={"relocate": True})}, "would relocate everyone"),
        ({"measures": named_measures(a={"capital_cost": "1,000"})}, "without quotes or commas"),
        (
            {"measures": named_measures(a={"insurance": {}}, b={"combines": ["a"], "insurance": {}})},
            "more than one insurance",
        ),
        ({"measures": named_measures(base={})}, '"base" is taken'),
        ({"budget": {"amount": 1, "costs": {"Wall": 1}}}, 'no reach "Wall"'),
        ({"resilience": {"repair_time": "1 year"}}, "never dries"),
    ],
)
def test_bad_measures_are_explained(tmp_path, cli, tables, words):
    code, _, errors = cli("check", write_town_with_buildings(tmp_path, RARE_POOL, houses=BUILDINGS, **tables))
    assert code == 2 and words in errors
