"""A physical model is one entry of its table, and the study file accepts exactly the tables' names."""

from collections import namedtuple
from dataclasses import replace

import numba
import numpy as np
import pytest

import georisk
from georisk.consequences.mortality import ELSEWHERE, MORTALITY_MODELS, MortalityModel
from georisk.defenses import breach_growth
from georisk.publish.contents.system import breach_table
from georisk.study.scenarios import GrowthSpec
from tests.support.runs import assessed, deaths
from tests.support.studies import at
from tests.support.towns import BREACH, POOL, write_stormy_town, write_town

ONE_PERCENT_A_METRE = MortalityModel(
    assumption="One in a hundred dies for each metre of depth (synthetic).",
    zones=lambda depth, *_: np.full(np.shape(depth), ELSEWHERE),
    elsewhere=lambda depth, mean, _: mean * np.maximum(depth, 0),
    mean=0.01,
    deviation=1.0,
    breach_zone=0.0,
)


@pytest.fixture
def linear_model(monkeypatch):
    """This is all that it takes to add a mortality model."""
    monkeypatch.setitem(MORTALITY_MODELS, "linear", ONE_PERCENT_A_METRE)


def test_a_new_mortality_model_reaches_the_results(tmp_path, linear_model):
    results = georisk.run(write_town(tmp_path, POOL, life={"mortality": "linear", "evacuation": 0.5}))
    # 800 people are in 2.5 m of water and 400 in 0.75 m, and half of them stay.
    by_hand = 0.5 * (800 * 0.025 + 400 * 0.0075)
    assert results.summary["scenarios"]["pool"]["fatalities"] == pytest.approx(by_hand)
    assert results.summary["risk"]["max_individual_risk"] == pytest.approx(0.1 * 0.5 * 0.025)
    assert ONE_PERCENT_A_METRE.assumption in results.summary["assumptions"]


def test_a_new_mortality_model_counts_in_storms_with_the_studys_own_parameter(tmp_path, linear_model):
    life = {"mortality": "linear", "mortality_mean": 0.02, "evacuation": 0}
    study = write_stormy_town(tmp_path, {}, error="none", life=life, hazard={"routing": "ipet"})
    # With IPET's routing, a breach fills the town to the outside peak. Its terraces are at -2.5, -0.75 and 2
    # m.
    peaks = np.array([1.0, 2.0, 2.8])
    depths = np.maximum(peaks[:, None] - [-2.5, -0.75, 2.0], 0)
    deaths_in_a_breach = 0.02 * depths @ [800, 400, 400]
    # The wall's fractiles of 0.1, 0.3 and 0.9 at 3 m have the weights of Pearson and Tukey.
    chances = (0.185 * 0.1 + 0.63 * 0.3 + 0.185 * 0.9) * peaks / 3
    by_hand = np.array([0.05, 0.01, 0.001]) * chances @ deaths_in_a_breach
    assert deaths(assessed(study)) == pytest.approx(by_hand, rel=1e-3)


@pytest.mark.parametrize("name", ["unheard of", "Katrina ", "", 1, ["katrina"]], ids=repr)
def test_an_unknown_mortality_model_is_refused(tmp_path, name):
    with pytest.raises(georisk.InputError, match=r"life.mortality: .* It should be 'katrina'.*'jonkman'"):
        georisk.load_study(write_town(tmp_path, POOL, life={"mortality": name}))


def with_breach_keys(**keys):
    return BREACH | {"breaches": [BREACH["breaches"][0] | keys]}


def test_an_unknown_growth_law_is_refused(tmp_path):
    with pytest.raises(
        georisk.InputError, match=r"breaches\[1\].growth: \"erosion\" will not do.*prescribed"
    ):
        georisk.load_study(write_town(tmp_path, with_breach_keys(growth="erosion")))


def test_the_growth_law_can_be_named_and_states_its_assumption(tmp_path):
    study = georisk.load_study(write_town(tmp_path, with_breach_keys(growth="prescribed")))
    assert any(text.startswith("A breach deepens, then widens, at set rates") for text in study.assumptions)


@pytest.fixture
def sudden_law(monkeypatch):
    """A second entry, which has one of the keys. It serves up to the point at which kernels are called."""
    law = replace(
        breach_growth.GROWTH_LAWS["prescribed"],
        parameters=("initial_width",),
        columns=lambda growth: {"initial_width_m": growth.initial_width},
    )
    monkeypatch.setitem(breach_growth.GROWTH_LAWS, "sudden", law)


def test_a_key_of_another_growth_law_is_refused(tmp_path, sudden_law):
    with pytest.raises(georisk.InputError, match='has deepening_time, which growth = "sudden" does not use'):
        georisk.load_study(write_town(tmp_path, with_breach_keys(growth="sudden")))


def test_the_table_of_breaches_shows_each_laws_own_parameters(tmp_path, sudden_law):
    sudden = {"at": at(0, 100), "width": 20, "outside_level": -1.5, "growth": "sudden", "initial_width": 7}
    study = georisk.load_study(write_town(tmp_path, BREACH | {"breaches": [*BREACH["breaches"], sudden]}))
    table = breach_table(study._model.plans)
    np.testing.assert_allclose(table["deepening_h"], [5 / 60, np.nan])
    np.testing.assert_allclose(table["initial_width_m"], [np.nan, 7])


def test_each_parameter_of_a_growth_law_is_a_key_of_the_study_file():
    parameters = {name for law in breach_growth.GROWTH_LAWS.values() for name in law.parameters}
    assert parameters == set(GrowthSpec.model_fields) - {"growth"}


@pytest.mark.parametrize(
    ("hours", "bottom", "width"), [(0, 4, 10), (1, 2, 10), (2, 0, 10), (3.5, 0, 55), (5, 0, 100), (9, 0, 100)]
)
def test_a_prescribed_breach_deepens_for_two_hours_and_then_widens_for_three(hours, bottom, width):
    size = breach_growth.GROWTH_LAWS["prescribed"].size
    assert size(GrowthSpec(), 3600 * hours, 4.0, 0.0, 100.0) == pytest.approx((bottom, width))


@pytest.mark.slow
def test_the_kernels_follow_the_law_that_a_breach_names():
    growth = namedtuple("growth", ["law", "rate"])
    width_by_law = breach_growth.by_law(
        [
            lambda growth, age: growth.rate * age,
            lambda growth, age: growth.rate * age**0.5,
            lambda growth, age: growth.rate,
        ]
    )
    width = numba.njit(lambda growth, age: width_by_law(growth, age))
    assert [width(growth(law, 2.0), 9.0) for law in range(3)] == [18, 6, 2]
