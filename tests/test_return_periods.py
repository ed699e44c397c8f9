"""Families of floods by return period, on synthetic flat ground where each loss is worked by hand."""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad

import georisk
from georisk.hazard.families import chance_with_error
from tests.support.by_hand import mortality_at
from tests.support.runs import assessed
from tests.support.studies import at, centres, write_layer, write_raster, write_study
from tests.support.towns import BREACH, write_town

VALUE = 1e6
DEPTHS = {10: 1.0, 100: 2.0, 500: 3.0}
TRAPEZOIDS = 0.09 * 375e3 + 0.008 * 625e3
RARE_TAIL = 0.002 * 750e3


def floods(depths=DEPTHS, family="", **keys):
    keys |= {"family": family} if family else {}
    return [
        {"name": f"{family}{period:g}-year", "return_period": period, "stage": depth, **keys}
        for period, depth in depths.items()
    ]


def write_plain(folder, scenarios=None, ground=None, **tables):
    """One house, which loses a quarter of its value with each metre of water, and 100 people."""
    write_raster(folder / "dem.tif", np.zeros((10, 20)) if ground is None else ground)
    (folder / "curves.csv").write_text("occupancy,depth,structure\nhouse,0,0\nhouse,4,1\n")
    halves = [shapely.box(0, 0, 100, 100), shapely.box(100, 0, 200, 100)]
    layers = {
        "buildings": write_layer(folder / "b.gpkg", [shapely.Point(55, 55)], occupancy="house", value=VALUE),
        "population": write_layer(folder / "people.gpkg", halves[:1], population=100),
        "subbasins": write_layer(folder / "subbasins.gpkg", halves, id=["West", "East"]),
    }
    damage = {"curves": "curves.csv"} | tables.pop("damage", {})
    return write_study(folder, *(scenarios or floods()), layers=layers, damage=damage, **tables)


def totals(folder, *arguments, **tables):
    return assessed(write_plain(folder, *arguments, **tables)).total.totals


def warnings_of(path):
    return " ".join(assessed(path).diagnostics.warnings)


@pytest.mark.slow
def test_three_depth_rasters_give_the_expected_annual_damage(tmp_path):
    """The study of docs/return-periods.md."""
    scenarios = [
        {
            "name": f"{period}-year",
            "return_period": period,
            "depth": write_raster(tmp_path / f"depth_{period}.tif", np.full((10, 20), depth)),
        }
        for period, depth in reversed(DEPTHS.items())
    ]
    results = georisk.run(write_plain(tmp_path, scenarios))
    risk, family = results.summary["risk"], results.summary["families"]["return periods"]
    expected = TRAPEZOIDS + RARE_TAIL
    assert not results.summary["warnings"]
    assert risk["flood_probability"] == pytest.approx(0.1)
    assert risk["expected_damage"] == pytest.approx(expected)
    assert family["share_of_damage_in_rare_tail"] == pytest.approx(RARE_TAIL / expected)
    assert family["share_of_damage_in_common_tail"] == 0
    assert results.table("buildings")["expected_damage"][0] == pytest.approx(expected)
    assert list(results.table("event_losses")["mean_damage"]) == pytest.approx([375e3, 625e3, 750e3])

    weights = {10: 0.045, 100: 0.045 + 0.004, 500: 0.004 + 0.002}
    individual = sum(weights[period] * mortality_at(depth) for period, depth in DEPTHS.items())
    assert results.raster("individual_risk") == pytest.approx(individual, rel=1e-4)
    assert risk["expected_fatalities"] == pytest.approx(100 * individual, rel=1e-4)
    assert results.table("scenarios").set_index("return_period")["weight"].to_dict() == pytest.approx(weights)

    damage, rates = results.table("loss_curve").to_numpy().T
    for period, depth in DEPTHS.items():
        assert rates[np.isclose(damage, VALUE * depth / 4, rtol=1e-7)] == pytest.approx(1 / period, rel=1e-5)
    assert rates == pytest.approx(np.interp(damage, [250e3, 500e3, 750e3], [0.1, 0.01, 0.002]), rel=0.006)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "tails", "flood_probability"),
    [
        ({"rare_tail": "none"}, 0, 0.1),
        ({"losses_begin": 2}, RARE_TAIL + 0.4 * 125e3, 0.5),
        ({"losses_begin": 1}, RARE_TAIL + 0.9 * 125e3, 1),
        ({"rare_tail": "extrapolated"}, RARE_TAIL + 0.002 * 250e3 / np.log(5), 0.1),
    ],
)
def test_both_tails_can_be_chosen(tmp_path, keys, tails, flood_probability):
    found = assessed(write_plain(tmp_path, families=[keys]))
    assert found.total.totals["expected_damage"] == pytest.approx(TRAPEZOIDS + tails)
    assert found.total.items.sum() == pytest.approx(TRAPEZOIDS + tails)
    assert found.total.totals["flood_probability"] == pytest.approx(flood_probability)
    figures = found.families[0].figures()
    shares = figures["share_of_damage_in_common_tail"] + figures["share_of_damage_in_rare_tail"]
    assert shares == pytest.approx(tails / (TRAPEZOIDS + tails))


def test_a_tail_that_passes_the_value_at_risk_draws_a_warning(tmp_path):
    study = write_plain(tmp_path, floods({10: 1.0, 20: 4.0}), families=[{"rare_tail": "extrapolated"}])
    assert "passes the whole value at risk" in warnings_of(study)


@pytest.mark.slow
def test_many_nested_floods_converge_on_the_integral(tmp_path):
    """The loss is L = V (1 - √(2 P)) up to P = 1/2, whose integral is V / 6."""
    errors = []
    for count in (20, 200):
        periods = np.geomspace(2, 1e5, count)
        depths = dict(zip(periods.tolist(), (4 * (1 - np.sqrt(2 / periods))).tolist(), strict=True))
        errors.append(totals(tmp_path, floods(depths))["expected_damage"] / (VALUE / 6) - 1)
    assert abs(errors[1]) < 2e-4
    assert errors[0] / errors[1] == pytest.approx((199 / 19) ** 2, rel=0.05)


def test_families_are_independent_of_each_other_and_of_separate_events(tmp_path):
    sea = floods({50: 2.0, 100: 4.0}, "sea")
    sea[1]["family"] = " Sea"
    dam = {"name": "dam", "probability": 0.001, "stage": 4.0}
    found = totals(tmp_path, [*floods(family="river"), *sea, dam])
    assert found["expected_damage"] == pytest.approx(TRAPEZOIDS + RARE_TAIL + 0.01 * 750e3 + 0.011 * VALUE)
    assert found["flood_probability"] == pytest.approx(1 - 0.9 * 0.98 * 0.999)


def test_a_place_floods_as_often_as_the_commonest_flood_that_wets_it(tmp_path):
    terrace = 1.5 * (centres(200, 100, 10)[0] > 100)
    risk = assessed(write_plain(tmp_path, floods({2: -1.0} | DEPTHS), terrace)).total
    assert list(risk.subbasins["flood_probability"]) == pytest.approx([0.1, 0.01])
    assert risk.totals["expected_damage"] == pytest.approx(0.4 * 125e3 + TRAPEZOIDS + RARE_TAIL)


@pytest.mark.slow
def test_measures_act_on_a_family(tmp_path):
    measures = [
        {"name": "levee", "protection_level": "1/100"},
        {"name": "low levee", "protection_level": "1/20", "scenarios": ["Return Periods"]},
        {"name": "high levee", "protection_level": "1/1000"},
        {"name": "gate", "gate": {"failure_probability": 0.1, "scenarios": ["return periods"]}},
        {"name": "both", "combines": ["levee", "gate"]},
        {"name": "stilts", "raise_homes": 1.0},
        {"name": "policy", "insurance": {"deductible": 500e3}},
    ]
    results = georisk.compare(write_plain(tmp_path, measures=measures))
    found = results.summary["measures"]
    behind_levee, at_20_years = 0.008 * 625e3 + RARE_TAIL, 250e3 + 250e3 * 0.05 / 0.09
    expected = {
        "levee": (behind_levee, 0.01),
        "low levee": (0.04 * (at_20_years + 500e3) / 2 + behind_levee, 0.05),
        "high levee": (750, 0.001),
        "gate": (0.1 * (TRAPEZOIDS + RARE_TAIL), 0.01),
        "both": (0.1 * behind_levee, 0.001),
        "stilts": (TRAPEZOIDS + RARE_TAIL - 0.1 * 250e3, 0.1),
    }
    for name, figures in expected.items():
        assert (found[name]["expected_damage"], found[name]["flood_probability"]) == pytest.approx(figures), (
            name
        )
    premium = results.table("finance").set_index("measure")["premium"]["policy"]
    assert premium == pytest.approx(0.008 * 125e3 + 0.002 * 250e3)


@pytest.mark.renders
@pytest.mark.slow
def test_a_dry_flood_gives_a_protection_level_nothing_to_gain(tmp_path):
    """The study floods once in 143 years, so a level of 1/100 leaves the separate event as it is."""
    scenarios = [*floods({1: -1.0, 200: 2.0, 500: 3.0}), {"probability": 0.002, "stage": {"West": 1.0}}]
    study = write_plain(tmp_path, scenarios, measures=[{"name": "levee", "protection_level": "1/100"}])
    results = georisk.compare(study)
    at_100_years = 500e3 * 0.99 / 0.995
    expected = 0.005 * (at_100_years + 500e3) / 2 + 0.003 * 625e3 + RARE_TAIL + 0.002 * 250e3
    assert results.summary["measures"]["levee"]["expected_damage"] == pytest.approx(expected)
    assert "floods nothing" not in " ".join(results.summary["warnings"])


def test_a_tail_that_is_left_out_stays_in_the_curves(tmp_path):
    risk = assessed(write_plain(tmp_path, families=[{"rare_tail": "none"}])).total
    assert np.interp([250e3, 500e3], *risk.loss_curve.to_numpy().T) == pytest.approx([0.1, 0.01], rel=1e-4)
    assert list(risk.loss_curve.iloc[-1]) == pytest.approx([750e3, 0.002])
    individual = 0.045 * mortality_at(1) + 0.049 * mortality_at(2) + 0.004 * mortality_at(3)
    assert risk.totals["max_individual_risk"] == pytest.approx(individual, rel=1e-4)


@pytest.mark.renders
@pytest.mark.slow
def test_a_run_of_one_flood_gives_its_part_of_the_risk(tmp_path):
    results = georisk.run(write_plain(tmp_path), scenarios=["100-year"])
    assert results.summary["risk"]["expected_damage"] == pytest.approx(0.049 * 500e3)


@pytest.mark.slow
def test_the_protection_needed_meets_its_criterion(tmp_path):
    needed = assessed(write_plain(tmp_path)).total.criteria.set_index("criterion")["protection_needed"]
    names = ["individual_usace", "individual_dutch", "societal_usace"]
    measures = [{"name": name, "protection_level": needed[name]} for name in names]
    found = georisk.compare(write_plain(tmp_path, measures=measures)).summary["measures"]
    assert found["individual_usace"]["max_individual_risk"] == pytest.approx(1e-4, rel=1e-3)
    assert needed["individual_dutch"] == pytest.approx(1e-5 / mortality_at(3.0), rel=1e-3)
    assert needed["societal_usace"] == pytest.approx(1e-3 / (100 * mortality_at(3.0)), rel=1e-3)


@pytest.mark.slow
def test_a_stronger_reach_thins_a_family_of_breaches(tmp_path):
    def breach(period, level):
        gap = BREACH["breaches"][0] | {"outside_level": level}
        return {"name": f"{period}-year", "return_period": period, "duration": "20 min", "breaches": [gap]}

    measures = [{"name": name, "failure_factor": factor} for name, factor in (("half", 0.5), ("whole", 0))]
    budget = {"amount": 1, "costs": {"Sea wall": 1}}
    study = write_town(tmp_path, breach(50, -1.5), breach(200, -1.0), measures=measures, budget=budget)
    results = georisk.compare(study)
    deaths = {name: own["expected_fatalities"] for name, own in results.summary["measures"].items()}
    assert deaths["base"] > 0
    assert (deaths["half"], deaths["whole"]) == pytest.approx((deaths["base"] / 2, 0))
    assert results.table("upgrades")["fatalities_averted"][0] == pytest.approx(deaths["base"])


@pytest.mark.slow
def test_uncertain_values_and_return_periods_spread_a_family(tmp_path):
    tables = {"damage": {"value_factor": {"uniform": [0.5, 1.5]}}, "families": [{"years": 50}]}
    results = georisk.run(write_plain(tmp_path, uncertainty={"samples": 400}, **tables))
    bands = results.table("uncertainty").set_index("quantity")

    # Gumbel's standard error at the 10-year flood, whose frequency factor is 1.305.
    error = np.pi / np.sqrt(6) * np.sqrt((1 + 1.14 * 1.305 + 1.1 * 1.305**2) / 50)

    def flood_chance(deviations):
        return 1 - np.exp(-np.exp(-2.2504 - deviations * error))

    assert bands["p05"]["flood_probability"] == pytest.approx(flood_chance(1.645), rel=0.02)
    mean = quad(lambda z: flood_chance(z) * np.exp(-(z**2) / 2), -8, 8)[0] / np.sqrt(2 * np.pi)
    assert bands["mean"]["flood_probability"] == pytest.approx(mean, rel=0.01)
    assert bands["best_estimate"]["expected_damage"] == pytest.approx(TRAPEZOIDS + RARE_TAIL)
    assert set(results.table("uncertainty_shares")["source"]) == {"values", "frequency of return periods"}


@pytest.mark.parametrize("error", [-4, -1, 1, 4])
def test_an_error_in_the_return_periods_keeps_their_order(error):
    assert (np.diff(chance_with_error(np.geomspace(0.999, 1e-7, 500), 10, error)) <= 0).all()


def test_nested_probabilities_draw_a_warning(tmp_path):
    nested = [
        {"name": f"p{period}", "probability": 1 / period, "stage": depth} for period, depth in DEPTHS.items()
    ]
    assert "return_period" in warnings_of(write_plain(tmp_path, nested))
    assert "look nested" in warnings_of(write_plain(tmp_path, [nested[0], *floods()[1:]]))
    apart = [{"probability": 0.1, "stage": {"West": 1.0}}, {"probability": 0.01, "stage": {"East": 2.0}}]
    assert "return_period" not in warnings_of(write_plain(tmp_path, apart))


@pytest.mark.slow
def test_breaches_in_different_places_are_not_taken_as_nested(tmp_path):
    gap = BREACH["breaches"][0] | {"outside_level": -1.0}
    for place, is_nested in ((at(0, 200), True), (at(0, 100), False)):
        rarer = BREACH | {"name": "rarer", "probability": "1/500", "breaches": [gap | {"at": place}]}
        assert ("look nested" in warnings_of(write_town(tmp_path, BREACH, rarer))) == is_nested


def test_a_family_that_is_not_nested_draws_a_warning(tmp_path):
    swapped = floods({10: 2.0, 100: 1.0})
    assert '"100-year" lacks 50 % of the water of "10-year"' in warnings_of(write_plain(tmp_path, swapped))


@pytest.mark.parametrize(
    ("scenarios", "families", "words"),
    [
        (floods({0.01: 1.0}), [], "such as 100 for the 1 % flood"),
        (floods(probability=0.1), [], "has both probability and return_period"),
        ([{"stage": 1.0, "family": "sea", "probability": 0.1}], [], "no return_period"),
        ([*floods(), {"stage": 1.0, "return_period": 100}], [], "both the 100-year flood"),
        (floods(family="river"), [{"name": "rivr"}], 'Did you mean "river"'),
        (floods(), [{"losses_begin": 10}], "Give a shorter period"),
        (floods(), [{}, {}], "more than one"),
        (floods({10: 1.0}), [{"rare_tail": "extrapolated"}], "two or more"),
    ],
)
def test_a_faulty_family_is_refused(tmp_path, scenarios, families, words):
    with pytest.raises(georisk.InputError, match=words):
        georisk.load_study(write_plain(tmp_path, scenarios, families=families))
