"""Finance and resilience against closed forms, and Vienna against an independent calculation."""

import numpy as np
import pytest
from scipy import integrate, stats

import georisk
from georisk.decisions.finance import FinancePlan, claims, fund_balance, repayment
from georisk.decisions.performance import Disruptions, in_series, practical_resilience, reliability
from georisk.study.decisions import EconomicsSpec, InsuranceSpec, ReserveFundSpec, ResilienceSpec
from tests.support.paths import REPOSITORY
from tests.support.runs import decided
from tests.support.studies import NOTHING_UNCERTAIN
from tests.support.towns import (
    HOUSE_DAMAGE,
    RARE_POOL,
    STORM_PEAKS,
    STORM_RATES,
    write_stormy_town,
    write_town_with_buildings,
)

YEARS = np.arange(51.0)


def test_the_published_loan_and_fund():
    assert repayment(0.04, 30) == pytest.approx(1.7349, abs=5e-5) and repayment(0.0, 30) == pytest.approx(1)
    assert fund_balance(ReserveFundSpec(initial=10, annual=1, mean_yield=0.05), 10.0, 0.0)[
        0
    ] == pytest.approx(28.867, abs=5e-4)


def test_claims_never_exceed_the_cap():
    random = np.random.default_rng(5)
    for _ in range(50):
        policy = InsuranceSpec(
            deductible=random.uniform(0, 50), coinsurance=random.random(), cap=random.uniform(0, 200)
        )
        paid = claims(damage := random.lognormal(4, 2, 500), policy)
        assert (paid >= 0).all() and (paid <= np.minimum(policy.cap, damage)).all()
    assert claims(
        np.array([5.0, 60, 500]), InsuranceSpec(deductible=10, coinsurance=0.2, cap=100)
    ).tolist() == [0, 40, 100]


def test_importance_sampling_sees_a_loss_of_one_in_a_million_years():
    """Two sizes of flood, so the total cost is a sum of two Poisson numbers."""
    costs = FinancePlan(EconomicsSpec(), None, None, 7.0).costs(
        np.array([1.0, 1000]), np.array([0.04 + 1e-6, 1e-6]), 40_000
    )
    assert costs.chances.sum() == pytest.approx(1)
    for total, chance in ((7.5, 1 - np.exp(-2)), (11.5, stats.poisson.sf(4, 2)), (1000, 5e-5)):
        assert costs.chances[costs.totals > total].sum() == pytest.approx(chance, rel=0.06)


def test_a_fund_pays_first_and_a_loan_the_rest():
    spec = EconomicsSpec.model_validate({"horizon": 10, "loan": {"years": 30, "rate": 0.04}})
    plan = FinancePlan(spec, InsuranceSpec(deductible=50), ReserveFundSpec(initial=10, mean_yield=0.05), 10.0)
    costs, chance = plan.costs(np.array([80.0]), np.array([1e-5]), 20_000), 1e-4
    held = integrate.quad(lambda year: 10 * 1.05**year / 10, 0, 10)[0]
    assert costs.totals[-1] == pytest.approx(10 - 10 * 1.05**10) and costs.largest_claim == 30
    assert costs.chances[:20_000] @ costs.totals[:20_000] / chance == pytest.approx(
        10 + 1.7349 * (50 - held), rel=0.003
    )


@pytest.fixture(scope="module")
def vienna(tmp_path_factory):
    return georisk.compare(REPOSITORY / "gis_data" / "vienna", tmp_path_factory.mktemp("vienna"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("base", (0.0269, 0.0149, 3.61)),
        ("flood gate", (0.0269, 0.0043, 1.48)),
        ("basins", (0.0128, 0.0078, 1.88)),
        ("gate and basins", (0.0128, 0.0023, 0.77)),
    ],
)
def test_vienna_matches_the_independent_calculation(vienna, name, truth):
    found, curve = (
        vienna.summary["measures"][name]["finance"],
        vienna.table("measure_loss_curves").query("measure == @name"),
    )
    large = 1 - np.exp(-50 * np.interp(100e6, curve["damage"], curve["annual_exceedance"]))
    assert (found["share_damaged"], large, found["period_damage"] / 1e6) == pytest.approx(truth, rel=0.03)


@pytest.mark.slow
def test_viennas_premium_band_and_costs(vienna):
    base, insured = (vienna.summary["measures"][name]["finance"] for name in ("base", "insurance"))
    assert insured["premium"] == pytest.approx(120_000, rel=0.03) and insured["largest_claims"] <= 500e6
    assert (base["share_damaged_p10"], base["share_damaged_p90"]) == pytest.approx((0.002, 0.125), rel=0.15)
    loan = integrate.quad(
        lambda rate: stats.norm.pdf(rate, 0.04, 0.01) * 30 * rate / (1 - (1 + rate) ** -30), 1e-9, 0.1
    )[0]
    assert base["expected_total_cost"] == pytest.approx(loan * 3.61e6, rel=0.03)
    curves = vienna.table("total_cost_curves")
    assert curves["measure"].nunique() == 11 and (curves["p05"] <= curves["p95"]).all()
    assert (curves.groupby("measure")[["chance", "p50"]].diff().dropna() <= 0).all(axis=None)


def test_the_practical_metrics():
    assert practical_resilience(1, 0.5, 0.2) == pytest.approx(0.96131, abs=5e-6)
    assert practical_resilience(5, 0.5, 0.2) == pytest.approx(0.9956, abs=5e-5)
    assert in_series(np.array([0.9, 0.8])) == pytest.approx(0.72 / (1.7 - 0.72))


def floods(rate, lost, lasting, **keys):
    spec = ResilienceSpec.model_validate({"repair_time": "1 year", "failure_time": "0.5 year", **keys})
    return Disruptions(spec, *np.atleast_1d(rate, lost, lasting))


@pytest.mark.parametrize(
    ("keys", "area"),
    [
        ({}, 1),
        ({"recovery": "stepped"}, 2),
        ({"recovery": "stepped", "steps": 4}, 1.25),
        ({"recovery": "trigonometric", "failure": "ductile"}, 1 + 0.25),
        ({"recovery": "exponential", "failure": "graceful"}, 2 * (1 / np.log(200) - 1 / 199) + 0.5 / 3),
    ],
)
def test_a_profiles_triangle(keys, area):
    """A flood that takes 60 % for two years. It is rare, so the simulation loses its triangle at its rate."""
    own = floods(1e-4, 0.6, 2.0, **keys)
    assert own.measures(0.02, 50)["triangle_days"] == pytest.approx(365.25 * 0.6 * area, rel=1e-6)
    assert 1 - own.simulate(np.arange(501.0), np.ones(501)) == pytest.approx(1e-4 * 0.6 * area, rel=0.02)


def test_the_published_indices_of_one_kind_of_flood():
    found = floods(0.01, 0.8, 25.0).measures(0.02, 50)
    assert (found["index_3_1"], found["robustness"], found["index_3_4"]) == pytest.approx(
        (0.6, 0.2, (100 + 15) / 125)
    )
    assert found["index_3_17_linear"] == pytest.approx(0.96131, abs=5e-6)


@pytest.mark.parametrize("recovered_to", [0.7, 1, 1.2])
def test_simulation_agrees_with_the_closed_form_for_floods_that_overlap(recovered_to):
    """For a Poisson process, the mean of the product is exp(-rate times the integral of what one flood
    takes).
    """
    own, times = (
        floods([0.05, 0.02], [0.2, 0.7], [1.0, 6.0], recovered_to=recovered_to),
        np.linspace(0, 50, 5001),
    )
    taken = sum(
        rate * lost * (1 - recovered_to * np.minimum(times / lasts, 1))
        for rate, lost, lasts in ((0.05, 0.2, 1), (0.02, 0.7, 6))
    )
    truth = np.exp(-integrate.cumulative_trapezoid(taken, times, initial=0)).mean()
    assert own.simulate(YEARS, np.ones(51)) == pytest.approx(truth, abs=0.07 * abs(1 - truth))


def test_time_to_failure_by_eq_3_7():
    """Loads are exponential, and the strength is lognormal and loses 1 % a year."""
    loads, strength = np.linspace(0, 30, 6000), stats.lognorm(0.2, scale=5)
    strengths = strength.ppf((np.arange(2000) + 0.5) / 2000)
    lasting, _ = reliability(YEARS, strengths, np.full(2000, 1 / 2000), (loads, 0.5 * np.exp(-loads)), 0.01)

    def integrand(s):
        return np.exp(-0.5 * np.exp(-s) * np.expm1(0.5 * s) / (0.01 * s)) * strength.pdf(s)

    assert lasting[-1] == pytest.approx(integrate.quad(integrand, 1, 20)[0], rel=1e-3)


def test_resilience_from_a_studys_own_results(tmp_path):
    results = georisk.run(
        write_town_with_buildings(
            tmp_path, RARE_POOL, resilience={"repair_time": "300 d", "extra_pumping": 0.1}
        )
    )
    lost = HOUSE_DAMAGE / 1500
    days = (2.5 + 0.75) * 80_000 / 0.1 / 86_400 + 300 * lost
    west = results.summary["resilience"]["subbasins"]["West"]
    assert (west["robustness"], west["recovery_days"], west["share_lasting"]) == pytest.approx(
        (1 - lost, days, np.exp(-0.5)), rel=1e-5
    )
    assert results.raster("days_lost")[0, 0] == pytest.approx(50 * 0.01 * lost * days / 2, rel=0.04)


@pytest.mark.slow
def test_ageing_brings_failure_nearer(tmp_path):
    def resilience(ageing):
        keys = {"repair_time": "1 year", "extra_pumping": 1, "ageing": ageing}
        return decided(
            write_stormy_town(tmp_path, NOTHING_UNCERTAIN | {"samples": 200}, error="none", resilience=keys)
        ).resilience

    new, old = resilience(0), resilience(0.01)
    # Unaged, the wall's strength lies between two peaks with the chance that its curve gains there.
    chances = np.diff([0, *(0.374 * STORM_PEAKS / 3), 1])
    truth = chances @ np.exp(-50 * np.append(np.cumsum(STORM_RATES[::-1])[::-1], 0))
    assert new.subbasins["share_lasting"][0] == pytest.approx(truth, rel=0.01)
    assert (old.subbasins["share_lasting"] < new.subbasins["share_lasting"]).all()
    assert old.system["performance_kept"] < new.system["performance_kept"]
    assert (old.time_to_failure["density"] > 0).all()
