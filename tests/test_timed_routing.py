"""Timed routing against solve_ivp, and against floods that can be worked by hand."""

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import norm

import georisk
from tests.support.by_hand import WEIR, mortality_at
from tests.support.coasts import write_coast
from tests.support.polders import CELL, NEVER, Polders, Storm, fails_at, flat_polder, line
from tests.support.runs import deaths, events, hazard_of, warnings
from tests.support.studies import centres

HOUR = 3600
FLOORS = (-1.0, -0.5, 0.0)  # of three subbasins of 2 km by 1 km, from south to north
CRESTS = (4.5, 3.0, 4.5)
RIDGES = (0.8, 1.3)  # between them
STRENGTH, GATE_WIDTH, GATE_SILL, PUMP, BACKFLOW, RAIN = 2.6, 12, 1.5, 15, 20, 0.2


def weir(outside, inside, crest, length):
    """m³/s toward the inside."""
    head, tailwater = max(outside, inside) - crest, min(outside, inside) - crest
    if head <= 0:
        return 0
    unit = head**1.5 if tailwater <= 2 * head / 3 else 1.5 * 3**0.5 * tailwater * (head - tailwater) ** 0.5
    return np.sign(outside - inside) * WEIR * length * unit


def three_subbasins(sea, breach_width, pump_works):
    """The south's levee breaches, the middle's is overtopped, and the north has an open gate and a pump."""
    x, y = centres(2000, 3000, CELL)
    dem = np.array(FLOORS)[(y // 1000).astype(int)] + np.maximum(x - 500, 0) / 2000
    for number, ridge in enumerate(RIDGES, 1):
        dem[y == 1000 * number + CELL / 2] = ridge
    boxes = [shapely.box(0, 1000 * n, 2000, 1000 * (n + 1)) for n in range(3)]
    pump = {"capacity": PUMP, "backflow": BACKFLOW, "reliability": float(pump_works)}
    gate = {"width": GATE_WIDTH, "sill": GATE_SILL, "open_probability": 1.0}
    return Polders(
        dem=dem,
        layers={
            "subbasins": [{"id": name, "shape": box} for name, box in zip("SMN", boxes, strict=True)],
            "population": [{"population": 1000, "shape": box} for box in boxes],
            "reaches": [
                {"id": name, "crest": CRESTS[n], "shape": line((0, 1000 * n), (0, 1000 * (n + 1)))}
                for n, name in enumerate("SMN")
            ],
            "gates": [gate | {"shape": shapely.Point(0, 2500)}],
            "pumps": [pump | {"shape": shapely.Point(200, 2500)}],
        },
        storms={"storm": Storm(0.01, dict.fromkeys("SMN", sea), RAIN)},
        curves={"S": fails_at(STRENGTH), "M": NEVER, "N": NEVER},
        defenses={"breach_width": breach_width},
    )


def solved_apart(dem, sea, breach_width, pump_works):
    """[subbasin, time]: the stages."""
    hours, levels = np.transpose(sea)
    top = levels.argmax()
    opens = np.interp(STRENGTH, levels[: top + 1], hours[: top + 1])
    heights = np.arange(-1, 6, 0.005)
    storage = [
        np.maximum(heights[:, None] - part.ravel(), 0).sum(axis=1) * CELL**2
        for part in np.split(dem[::-1], 3)
    ]

    def stages_of(volumes):
        return [
            np.interp(volume, curve[heights > floor - 1e-6], heights[heights > floor - 1e-6])
            for volume, curve, floor in zip(volumes, storage, FLOORS, strict=True)
        ]

    def rates(hour, volumes):
        stages, outside = stages_of(volumes), np.interp(hour, hours, levels)
        gap = np.interp(hour - opens, [2, 5], [10, breach_width]) * (hour > opens)
        invert = np.interp(hour - opens, [0, 2], [CRESTS[0], FLOORS[0]])
        lengths = 1000 - gap, 1000, 1000
        flows = np.array([weir(outside, *own) for own in zip(stages, CRESTS, lengths, strict=True)], float)
        flows[0] += weir(outside, stages[0], invert, gap)
        flows[2] += weir(outside, stages[2], GATE_SILL, GATE_WIDTH)
        for number, ridge in enumerate(RIDGES):
            northward = weir(stages[number], stages[number + 1], ridge, 2000)
            flows[number : number + 2] += -northward, northward
        if abs(hour - hours[top]) < 12:
            flows += RAIN * 2e6 / (24 * HOUR)
            flows[2] += (not pump_works) * BACKFLOW * np.clip((outside - stages[2]) / 0.01, 0, 1)
        flows[2] -= pump_works * PUMP * np.clip(volumes[2] / 100, 0, 1)
        return HOUR * flows

    times = np.arange(hours[top] - 13, 40, 0.02)
    solution = solve_ivp(rates, times[[0, -1]], np.zeros(3), "BDF", times, rtol=1e-5, atol=1, max_step=0.1)
    assert solution.success
    return np.array(stages_of(solution.y))


SEAS = {
    "short": ([(0, 0), (5, 1.5), (7, 3.2), (8, 2.8), (10, 0.8), (14, 0)], 30, True),
    "long": ([(0, 0), (8, 2), (12, 3.5), (15, 3.1), (24, 0)], 100, True),
    "pump fails": ([(0, 0), (4, 1), (6, 3.3), (9, 1), (12, 0)], 40, False),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", SEAS)
def test_peak_stages_are_within_two_centimetres_of_solve_ivp(tmp_path, case):
    polders = three_subbasins(*SEAS[case])
    stages = solved_apart(polders.dem, *SEAS[case])
    found = events(polders.assess(tmp_path, routing="timed"))
    assert found.chances @ found.floods.stages == pytest.approx(stages.max(axis=1), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mortality", ["katrina", "jonkman"])
def test_halving_the_time_step_changes_deaths_by_under_one_per_cent(tmp_path, mortality):
    polders = three_subbasins(*SEAS["short"])
    polders.curves["S"] = NEVER | {"stability": [(2, 0), (4, 0.8)]}
    polders.tables["life"] = {"mortality": mortality}
    whole, half = (
        polders.assess(tmp_path, routing="timed", surge_error="ipet", samples=2000, time_step_factor=factor)
        for factor in (1, 0.5)
    )
    assert half.catalog.storms.tree.mean_steps > 1.4 * whole.catalog.storms.tree.mean_steps
    assert deaths(half) == pytest.approx(deaths(whole), rel=0.01)


def test_water_leaves_over_a_lower_levee_and_the_trap_is_said(tmp_path):
    """The breach is 100 m wide under 7 m of water, and the far dike is 1 km long with its crest at 2 m."""
    polders = flat_polder([(0, 0), (3, 7), (15, 7), (18, 0)], 8, fails_at(3))
    polders.layers["reaches"].append({"id": "Sea", "crest": 2, "shape": line((1000, 0), (1000, 1000))})
    polders.curves["Sea"] = NEVER
    polders.storms["storm"].levels["Sea"] = [(0, 0), (18, 0)]
    found = polders.assess(tmp_path, routing="timed")
    balance = brentq(lambda stage: weir(7, stage, 0, 100) - weir(stage, 0, 2, 1000), 2, 7)
    assert events(found).floods.stages == pytest.approx(balance, abs=0.01)
    assert '"Sea" traps water' in warnings(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study_width", "own_width", "width"), [(None, None, 100), (40, None, 40), (40, 70, 70)]
)
def test_a_breach_lets_in_what_its_growing_gap_passes(tmp_path, study_width, own_width, width):
    """Free flow under 4 m: in the last 1.6 h of deepening, for 3 h of widening, and for 3 h more."""
    polders = flat_polder([(0, 4), (8, 4), (8.001, -1)], 5, fails_at(3))
    wide = shapely.box(0, 0, 30_000, 1000)
    polders.dem = np.zeros((20, 600))
    polders.layers |= {"subbasins": [{"id": "P", "shape": wide}], "population": []}
    polders.defenses = {"breach_width": study_width} if study_width else {}
    polders.layers["reaches"][0]["breach_width"] = own_width or np.nan
    metre_hours = 10 * 1.6 / 2.5 + 3 * (10 + width) / 2 + 3 * width
    volume = WEIR * 4**1.5 * metre_hours * HOUR
    stages = events(polders.assess(tmp_path, routing="timed")).floods.stages
    assert stages == pytest.approx(volume / 30e6, abs=0.01)


def test_a_breach_goes_on_filling_from_the_last_level_after_the_hydrograph_ends(tmp_path):
    polders = flat_polder([(0, 1), (0.5, 3), (1, 1)], 4, fails_at(2.5), ground=-2.0)
    found = events(polders.assess(tmp_path, routing="timed"))
    assert found.floods.stages == pytest.approx(1, abs=0.005)
    assert np.isinf(found.times_under_water).all()


@pytest.mark.parametrize("strength", [3.9, 3.99])
def test_a_breach_near_the_top_of_a_flood_of_months_fills_the_polder_to_that_top(tmp_path, strength):
    """The river falls by 4 mm an hour, and the polder fills within hours."""
    polders = flat_polder([(0, 0), (500, 4), (1500, 0)], 5, fails_at(strength))
    assert events(polders.assess(tmp_path, routing="timed")).floods.stages == pytest.approx(4, abs=0.02)


def test_a_hydrograph_that_ends_high_draws_a_warning(tmp_path):
    cut_off = flat_polder([(0, 0), (6, 3), (9, 1)], 4).assess(tmp_path, routing="timed")
    assert 'storm "storm" at reach "A" ends 1.00 m above still water' in warnings(cut_off)
    whole = flat_polder([(0, 0), (6, 3), (9, 0.1)], 4).assess(tmp_path, routing="timed")
    assert "above still water" not in warnings(whole)


def test_a_sea_that_is_back_at_rest_has_no_surge_error_though_it_was_drawn_down(tmp_path):
    """The storm is over in minutes, so the polder fills afterwards, to the level that the sea then holds."""
    polders = flat_polder([(0, 0), (0.1, -2), (0.2, 3), (0.3, 0)], 9, fails_at(0.1), ground=-2.0)
    stages = events(polders.assess(tmp_path, routing="timed", surge_error="ipet", samples=1000)).floods.stages
    assert np.nanmax(np.abs(stages)) < 0.01


@pytest.mark.slow
def test_the_time_under_water_is_what_the_pump_takes(tmp_path):
    """For 1 h the sea stands 0.5 m over the crest."""
    pump = {"capacity": 10, "shape": shapely.Point(500, 500)}
    polders = flat_polder([(0, 3.5), (1, 3.5), (1.0001, 0)], 3, pumps=[pump])
    polders.tables["output"] = {"return_periods": [100]}
    timing = georisk.run(polders.write(tmp_path, routing="timed")).table("flood_timing").iloc[0]
    inflow = WEIR * 1000 * 0.5**1.5
    assert timing["time_under_water_h"] == pytest.approx((inflow * HOUR - 1e4) / 10 / HOUR, rel=0.005)
    assert timing["rise_rate_mh"] == pytest.approx((inflow - 10) * HOUR / 1e6, rel=0.005)
    assert timing["share_left_standing"] == 0
    assert timing["flood_frequency"] == pytest.approx(0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "mean", "deviation"), [(2, 1.46, 0.28), (40, 7.6, 2.75)])
def test_the_dutch_mortality_follows_the_rise_rate(tmp_path, hours, mean, deviation):
    """The polder follows the sea to 4 m, at 2 m/h or at 0.1 m/h (Jonkman et al. 2008)."""
    polders = flat_polder([(0, 0), (hours, 4), (hours + 12, 4), (hours + 15, 0)], 5, fails_at(0.01))
    polders.tables["life"] = {"mortality": "jonkman"}
    mortality = norm.cdf((np.log(4) - mean) / deviation)
    assert deaths(polders.assess(tmp_path, routing="timed")) == pytest.approx(10 * mortality, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("water", ["rain", "backflow"])
def test_water_that_ponds_before_a_breach_does_not_hide_its_rapid_rise(tmp_path, water):
    """Some 10 cm gather in the 12 h before the levee gives way, and then the polder fills to 4 m."""
    pump = {"capacity": 1, "backflow": 3, "reliability": 0.0, "shape": shapely.Point(500, 500)}
    ponding = {"rain": 0.2} if water == "rain" else {"pumps": [pump]}
    polders = flat_polder([(0, 1), (12, 1), (13, 4), (20, 4), (21, 1)], 5, fails_at(3), **ponding)
    polders.tables["life"] = {"mortality": "jonkman"}
    mortality = norm.cdf((np.log(4) - 1.46) / 0.28)
    assert deaths(polders.assess(tmp_path, routing="timed")) == pytest.approx(10 * mortality, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.3, 1e-5])
def test_an_inner_dike_fails_under_the_water_inside(tmp_path, chance):
    """The west fills to the sea's 3 m. The east follows only if the dike between them gives way."""
    polders = flat_polder([(0, 0), (3, 3), (40, 3), (43, 0)], 5, fails_at(1))
    west, east = shapely.box(0, 0, 500, 1000), shapely.box(500, 0, 1000, 1000)
    polders.layers["subbasins"] = [{"id": "W", "shape": west}, {"id": "E", "shape": east}]
    polders.layers["reaches"].append({"id": "Inner", "crest": 4, "shape": line((500, 0), (500, 1000))})
    polders.curves["Inner"] = fails_at(2, chance)
    found = polders.assess(tmp_path, routing="timed")
    in_west, in_east = found.total.subbasins["expected_fatalities"]
    assert in_west == pytest.approx(5 * mortality_at(3), rel=0.01)
    assert in_east == pytest.approx(chance * 5 * mortality_at(3), rel=0.15)
    ranking = found.storms.tables["reach_ranking"].set_index("reach")
    assert ranking["failure_frequency"]["Inner"] == pytest.approx(0.01 * chance, rel=0.15)
    assert "it never fails" in warnings(polders.assess(tmp_path, routing="ipet"))


def test_a_study_with_no_routing_gets_ipets_and_is_told_that_it_is_an_upper_bound(tmp_path):
    polders = flat_polder([(0, 0), (0.5, 4), (1, 0)], 5, fails_at(3))
    found = polders.assess(tmp_path)
    assert deaths(found) == pytest.approx(10 * mortality_at(4), rel=1e-3)
    assert "upper bound" in warnings(found)
    assert "upper bound" not in warnings(polders.assess(tmp_path, routing="timed"))


def test_after_a_hurricanes_surge_run_the_sea_falls_back_to_still_water(tmp_path):
    plan = {"deficit": ["90 mb"], "speed": ["21 km/h"], "offset": ["-30 km"], "heading": [0]}
    as_run, ebbing = (
        hazard_of(
            georisk.load_study(write_coast(tmp_path, 30, 10_000, {"plan": plan}, routing=routing))
        ).storms.hydrograph(0, 0)
        for routing in ("ipet", "timed")
    )
    assert abs(as_run.values[-1]) > 0.01
    assert ebbing.values == pytest.approx([*as_run.values, 0])
    assert ebbing.times == pytest.approx([*as_run.times, as_run.times[-1] + 12 * HOUR])


def test_water_that_pumps_send_round_after_the_flood_takes_no_share_of_the_risk(tmp_path):
    """Two like breaches fill the polder. Afterwards the calm sea goes on running in through one."""
    pump = {"capacity": 30, "shape": shapely.Point(500, 500)}
    polders = flat_polder([(0, 3), (6, 3), (6.1, -1)], 5, fails_at(2), pumps=[pump])
    polders.layers["reaches"].append({"id": "B", "crest": 5, "shape": line((1000, 0), (1000, 1000))})
    polders.curves["B"] = fails_at(2)
    polders.storms["storm"].levels["B"] = [(0, 3), (6, 3), (6.1, 0.4)]
    shares = polders.assess(tmp_path, routing="timed").storms.tables["reach_ranking"]["share_of_risk"]
    assert shares.to_numpy() == pytest.approx(0.5, abs=0.01)
