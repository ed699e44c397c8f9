"""Expected values are those computed from Miller et al. (2015), or the normal distribution's own."""

from math import log
from statistics import NormalDist

import numpy as np
import pytest

import georisk
from georisk.consequences import jonkman_mortality, katrina_mortality
from georisk.risk.criteria import judge_individual, judge_societal
from georisk.risk.exceedance import exceedance
from tests.support.by_hand import mortality_at
from tests.support.towns import POOL, write_town

TABLE_1 = {450: 1 / 1000, 150: 1 / 1000, 170: 1 / 300, 167: 1 / 300, 55: 1 / 500, 280: 1 / 5000}


def test_katrina_mortality():
    assert katrina_mortality([1, 2, 4]) == pytest.approx([0.00466, 0.01212, 0.02827], abs=5e-6)
    assert katrina_mortality(2, [4.99, 5]) == pytest.approx([0.01212, 0.053], abs=5e-6)
    assert katrina_mortality(0, 9) == 0
    assert np.isnan(katrina_mortality(np.nan))


@pytest.mark.parametrize(
    ("depth", "flow", "speed", "rise", "expected"),
    [
        (3, 7, 2, 9, 1),
        (3, 7, 1.9, 0, NormalDist(7.60, 2.75).cdf(log(3))),
        (3, 6.9, 3, 0.5, NormalDist(1.46, 0.28).cdf(log(3))),
        (3, 0, 0, 0.49, NormalDist(7.60, 2.75).cdf(log(3))),
        (2.0, 0, 0, 9, NormalDist(7.60, 2.75).cdf(log(2))),
    ],
)
def test_jonkman_zones(depth, flow, speed, rise, expected):
    assert jonkman_mortality(depth, flow, speed, rise / 3600) == pytest.approx(expected)


def test_fn_curve_and_verdicts_of_table_1():
    deaths, rates = exceedance(list(TABLE_1), list(TABLE_1.values()))
    assert list(deaths) == [55, 150, 167, 170, 280, 450]
    assert rates == pytest.approx([0.010867, 0.008867, 0.007867, 0.004533, 0.0012, 0.001], abs=5e-7)
    assert rates @ np.diff(deaths, prepend=0) == pytest.approx(1.889, abs=5e-4)
    verdicts = judge_societal(deaths, rates).set_index("criterion")
    ratios = verdicts.loc[["societal_dutch", "societal_usace", "societal_historical"], "ratio"]
    assert list(ratios) == pytest.approx([19.9, 1330, 13.3], rel=3e-3)
    assert set(verdicts["verdict"]) == {"exceeded"}


def test_events_with_one_toll_share_a_step():
    deaths, rates = exceedance([5, 2, 5], [0.1, 0.2, 0.3])
    assert (list(deaths), list(rates)) == ([2, 5], pytest.approx([0.6, 0.4]))


def test_individual_verdicts():
    table = judge_individual(np.array([5e-5, 2e-6, np.nan]), np.array([10.0, 20, 0]), 1e6)
    assert list(table["verdict"]) == ["tolerable if ALARP", "exceeded", "exceeded"]
    assert list(table["people_over"]) == [0, 10, 30]
    assert set(judge_individual(np.array([5e-7]), None, 1)["verdict"]) == {"met"}


def test_town_by_hand(town):
    pool, breach = town.summary["scenarios"].values()
    pool_deaths = 0.5 * (800 * mortality_at(2.5) + 400 * mortality_at(0.75))
    assert pool["flooded_area_km2"] == pytest.approx(0.16)
    assert pool["volume_m3"] == pytest.approx(80_000 * 3.25)
    assert (pool["people_exposed"], pool["fatalities"]) == pytest.approx((600, pool_deaths), rel=1e-5)
    assert breach["fatalities"] == pytest.approx(400 * mortality_at(1.0), rel=0.05)
    risk = town.summary["risk"]
    assert risk["flood_probability"] == pytest.approx(0.11)
    assert risk["expected_fatalities"] == pytest.approx(0.1 * pool_deaths + 4 * mortality_at(1.0), rel=2e-3)
    assert town.raster("individual_risk")[20, [10, 30, 50]] == pytest.approx(
        [0.5 * (0.1 * mortality_at(2.5) + 0.01 * mortality_at(1)), 0.05 * mortality_at(0.75), 0], rel=2e-3
    )
    parts = sum(town.raster("individual_risk", scenario=name) for name in ("pool", "breach"))
    assert parts == pytest.approx(town.raster("individual_risk"))
    assert list(town.table("fn_curve")["annual_exceedance"]) == pytest.approx([0.11, 0.1])
    assert town.summary["subbasins"]["East"]["flood_probability"] == pytest.approx(0.1)
    assert town.summary["basins"]["Town"]["failure_frequency"] == pytest.approx(0.11)


@pytest.mark.renders
@pytest.mark.slow
def test_evacuation_by_scenario_and_uncounted_scenarios(tmp_path):
    scenarios = POOL | {"evacuation": 0}, {"name": "west only", "stage": {"West": "-5 ft"}}
    summary = georisk.run(
        write_town(tmp_path, *scenarios, life={"evacuation": "75%", "mortality": "jonkman"})
    ).summary
    slow = NormalDist(7.60, 2.75)
    deaths = 800 * slow.cdf(log(2.5)) + 400 * slow.cdf(log(0.75))
    assert summary["risk"]["expected_fatalities"] == pytest.approx(0.1 * deaths, rel=1e-5)
    mapped = summary["scenarios"]["west only"]
    assert (mapped["probability"], mapped["people_exposed"]) == (None, pytest.approx(200))
    assert mapped["max_depth_m"] == pytest.approx(2.5 - 1.524)
