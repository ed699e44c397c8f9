"""A few floods in 2D stand for all of a tree's states, within the error that they state."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import georisk
from georisk.core.cache import Cache
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.risk.refinement.calibration import EXACT, raking_factors
from georisk.risk.refinement.estimates import sampling_error
from georisk.risk.refinement.sampled import SampledDesign
from georisk.risk.refinement.strata import find_splits, strata_of
from georisk.workflow.calculator import RiskCalculator
from tests.support.polders import random_system
from tests.support.runs import assessed, deaths, failures, joint_error

COARSE = {"terrain": {"cell_size": 150}}


def test_strata_part_first_what_differs_most():
    kinds, sizes = np.repeat([0, 10], 100), np.tile(np.linspace(0, 1, 100), 2)
    traits = np.column_stack([sizes, kinds])
    splits = find_splits(traits, np.ones(200), 4)
    strata = strata_of(traits, splits).reshape(4, 50)
    assert (np.ptp(strata, axis=1).max(), sorted(strata[:, 0])) == (0, [0, 1, 2, 3])
    assert strata_of(np.array([[7.0, 9.0]]), splits) == strata[3, 0]
    assert len(find_splits(traits, np.ones(200), 1000)) == 199


def test_raking_meets_known_totals_and_leaves_a_certain_member_alone():
    values = np.column_stack([np.ones(6), [1, 2, 3, 4, 5, 9]])
    factors = raking_factors(values / [6, 27], np.array([1, 1, 1, 1, 1, 0]), np.full(2, EXACT))
    assert factors @ values == pytest.approx([6, 27], rel=1e-4)
    assert factors[-1] == pytest.approx(1)
    assert np.diff(np.log(factors[:5]), 2) == pytest.approx(0, abs=1e-9)


def test_the_error_of_a_ratio_estimate():
    """R is 1.5, so the residuals are -0.5, 0, 0.5 and 0. One unseen flood adds (0.3 × 10 / 6)²."""
    in_2d, as_pools = np.array([1, 1.5, 2, 1.5]), np.ones(4)
    unseen = (0.3 * 9.5 / 6) ** 2
    assert sampling_error(in_2d, as_pools, np.ones(4)) == pytest.approx(np.sqrt(4 / 3 * 0.5 + unseen))
    assert sampling_error(in_2d, as_pools, np.zeros(4)) == 0


@pytest.mark.slow
def test_a_tenth_of_the_states_gives_the_total_within_its_error(tmp_path, monkeypatch):
    """Fast water kills all in it, so that the floods differ unevenly from their pools.

    The margin that the report states is two standard errors.
    """
    monkeypatch.setattr("georisk.event_tree.run.MOST_REPEATS", 16)
    polders = random_system(0)
    polders.storms = {"storm": replace(polders.storms["storm 4"], rain=0)}
    polders.layers["pumps"] = []
    polders.tables = COARSE | {"life": {"breach_zone_mortality": 1}}
    workers = Workers(2, Cache([tmp_path / "cache"]))

    def assess(floods):
        study = georisk.load_study(polders.write(tmp_path, routing="2d", samples=1000, floods=floods))
        return RiskCalculator(workers, Diagnostics()).assess_study(study._model).assessment.storms.in_2d

    every = assess(10_000)
    states, whole = len(every.rates), every.whole("fatalities")
    assert (states, whole["standard_error"]) == (len(every.pool_shares), pytest.approx(0, abs=1e-7))
    truth = every.events.storms.tree.rates @ every.flood_table()["fatalities"]

    choose, within = SampledDesign.choose, []
    for seed in range(20):
        monkeypatch.setattr(
            SampledDesign, "choose", lambda facts, floods, _, s=seed: choose(facts, floods, s)
        )
        tenth = assess(states // 10).whole("fatalities")
        within.append(abs(tenth["in_2d"] - truth) <= 2 * tenth["standard_error"] < 0.1 * truth)
    assert sum(within) >= 17


def in_2d(polders, folder, **hazard):
    polders.tables = COARSE
    return assessed(
        polders.write(folder, **{"routing": "2d", "floods": 16, "samples": 1000} | hazard), 1, False
    )


def higher(polders):
    polders.datum = 180


def in_feet(polders):
    polders.in_feet = True


def reversed_and_reordered(polders):
    for features in polders.layers.values():
        features.reverse()
        for feature in features:
            feature["shape"] = shapely.reverse(feature["shape"])
    polders.storms = dict(reversed(polders.storms.items()))


def padded(polders):
    for storm in polders.storms.values():
        for reach, rows in storm.levels.items():
            later = [(hour + 100, *others) for hour, *others in rows]
            storm.levels[reach] = [rows[0], *later, (500, *rows[-1][1:])]


def pump_in_units(polders):
    (station,) = polders.layers["pumps"]
    polders.layers["pumps"] = [station | {key: station[key] / 5 for key in ("capacity", "backflow")}] * 5


@pytest.mark.slow
def test_how_the_data_are_drawn_changes_nothing(tmp_path):
    seed = 1
    base = in_2d(random_system(seed), tmp_path)
    assert np.nanmin(base.total.individual) >= 0
    for change in (higher, in_feet, reversed_and_reordered, padded, pump_in_units):
        polders = random_system(seed)
        change(polders)
        changed = in_2d(polders, tmp_path / change.__name__)
        assert failures(changed) == pytest.approx(failures(base), rel=0.005)
        assert deaths(changed) == pytest.approx(deaths(base), rel=0.01), change.__name__

    for other in ({"seed": 1}, {"floods": 40}):
        changed = in_2d(random_system(seed), tmp_path, **other)
        assert deaths(changed) == pytest.approx(deaths(base), abs=3 * joint_error(base, changed))
