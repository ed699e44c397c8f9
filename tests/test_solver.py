"""The solver on bare terrain, against exact solutions and the laws that it must keep."""

import numpy as np
import pytest
from scipy import ndimage

import georisk
from georisk.core.grid import Grid
from georisk.flood import simulate_flood
from georisk.solver.problem import Problem, SolverSettings
from georisk.solver.solve import solve
from tests.support import analytic
from tests.support.studies import centres

MAPS = ("depth", "velocity", "depth_velocity", "rise_rate", "arrival_time", "final_depth")


def hills(shape, seed=1):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 4)
    return field / field.std()


@pytest.mark.parametrize("equations", ["full", "local-inertial"])
@pytest.mark.parametrize("cell_size", [None, 25, 40])
def test_a_lake_at_rest_stays_at_rest(equations, cell_size):
    ground = hills((50, 70))
    ground[20:24, 30:36] = np.nan
    flood = simulate_flood(
        ground, dem_cell_size=10, duration=3600, initial_level=0.5, cell_size=cell_size, equations=equations
    )
    assert np.nanmax(flood.velocity) < 1e-3
    assert flood.final_depth == pytest.approx(np.maximum(0.5 - ground, 0), abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("downstream", [0, 1], ids=["Ritter", "Stoker"])
def test_dam_breaks_converge(downstream):
    errors = np.array([analytic.dam_break_error(cells, downstream) for cells in (100, 400, 1600)])
    assert (errors[1:] < errors[:-1] / 2).all()
    assert errors[-1] < 0.005


def test_thackers_bowl_converges():
    errors = np.array([analytic.thacker_error(cells) for cells in (50, 100, 200)])
    assert (errors[1:] < 0.7 * errors[:-1]).all()
    assert errors[-1] < 0.03


def test_a_steep_valley_is_stable_at_any_altitude():
    low, high = (simulate_flood(**analytic.steep_valley(base)) for base in (0, 2000))
    assert not low.warnings
    assert low.mass_error < 1e-6
    assert low.depth[:, -1].max() > 10
    assert (
        15 < low.velocity.max() < np.sqrt(2 * 9.81 * 290)
    )  # free fall from the reservoir to the valley's end
    assert high.depth == pytest.approx(low.depth, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"equations": "local-inertial"}, {"cell_size": 20}])
def test_one_thread_and_two_agree_exactly(options):
    case = {
        "dem_cell_size": 10,
        "duration": 900,
        "initial_level": np.where(np.arange(260) < 130, 1.5, np.nan),
    }
    one, two = (simulate_flood(hills((200, 260)), **case, **options, threads=n) for n in (1, 2))
    for name in MAPS:
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))


def test_a_flood_is_symmetric_and_round():
    flood = simulate_flood(np.zeros((121, 121)), dem_cell_size=5, duration=900, inflows={(60, 60): [(0, 10)]})
    for turned in (flood.depth.T, flood.depth[::-1], flood.depth[:, ::-1]):
        assert turned == pytest.approx(flood.depth, abs=1e-3)
    assert flood.arrival_time[60, 95] == pytest.approx(flood.arrival_time[60 + 21, 60 + 28], rel=0.06)


@pytest.mark.parametrize("seed", range(8))
def test_water_is_neither_made_nor_lost_on_rough_ground(seed):
    random = np.random.default_rng(seed)
    ground = random.uniform(0.2, 8) * hills((45, 53), seed) + random.normal(0, 0.3, (45, 53))
    flood = simulate_flood(
        ground,
        dem_cell_size=5,
        duration=600,
        manning=random.uniform(0.01, 0.1, ground.shape),
        inflows={(22, 26): [(0, 0), (100, 60), (400, 0)]},
        cell_size=[None, 15][seed % 2],
        equations=["full", "local-inertial"][seed // 4],
    )
    assert flood.volume == pytest.approx(0.5 * 60 * 400, rel=1e-6)
    assert flood.final_depth.min() >= 0
    if not seed % 2:
        assert flood.final_depth.sum() * 25 == pytest.approx(12_000, rel=1e-4)


def test_a_trickle_into_deep_water_is_not_rounded_away():
    flood = simulate_flood(
        np.zeros((3, 3)), dem_cell_size=100, duration=86400, initial_level=20, inflows={(1, 1): [(0, 0.001)]}
    )
    assert flood.volume - 20 * 9e4 == pytest.approx(86.4, rel=1e-3)


@pytest.mark.parametrize("cell_size", [None, 20])
def test_arrival_and_rise_rate_in_a_filling_tank(cell_size):
    ground = np.zeros((8, 8))
    ground[:, 7] = 0.5
    flood = simulate_flood(
        ground, dem_cell_size=5, duration=40000, inflows={(4, 0): [(0, 0.1)]}, cell_size=cell_size
    )
    assert flood.arrival_time[2, 7] == pytest.approx((1400 * 0.5 + 1600 * 0.01) / 0.1, rel=0.01)
    assert flood.rise_rate[2, 7] == pytest.approx(0.1 / 1600, rel=0.01)


def test_a_ridge_in_the_dem_passes_a_weirs_flow():
    ground = np.zeros((1, 200))
    ground[:, :20], ground[:, 20] = 7, 10
    flood = simulate_flood(
        ground, dem_cell_size=10, duration=3000, manning=0.01, inflows={(0, 0): [(0, 0), (600, 10)]}
    )
    assert flood.final_depth[0, 10] - 3 == pytest.approx((1 / 1.705) ** (2 / 3), rel=0.05)


def test_work_grows_with_the_wet_area():
    def updates(size):
        x, y = centres(10 * size, 10 * size, 10)
        ground = np.hypot(x - 305, y - (10 * size - 305)) / 100
        return simulate_flood(
            ground, dem_cell_size=10, duration=600, inflows={(30, 30): [(0, 20)]}
        ).run.cell_updates

    assert updates(1000) == updates(100)


def sloshing():
    x, _ = centres(400, 400, 10)
    return Problem(Grid(0, 400, 10, x.shape), 0 * x, 600, initial_level=3 + 0.1 * hills(x.shape))


def test_an_unstable_run_is_redone_with_a_shorter_step():
    sound, forced = (solve(sloshing(), SolverSettings(courant=courant)) for courant in (0.8, 1.6))
    assert not sound.warnings
    assert "unstable near" in forced.warnings[0]
    np.testing.assert_array_equal(forced.depth, sound.depth)


def test_a_run_that_stays_unstable_stops_with_the_place_and_time():
    with pytest.raises(georisk.SolverError, match=r"unstable near \(\d+, \d+\) after [\d.e-]+ h"):
        solve(sloshing(), SolverSettings(courant=8))


@pytest.mark.parametrize(
    "fault",
    [
        {"inflows": {(9, 0): [(0, 1)]}},
        {"inflows": {(0, 0): [(5, 1), (5, 2)]}},
        {"manning": -1},
        {"equations": "x"},
    ],
)
def test_bad_arguments(fault):
    with pytest.raises(georisk.InputError, match=next(iter(fault))):
        simulate_flood(np.zeros((3, 3)), dem_cell_size=1, duration=1, **fault)
