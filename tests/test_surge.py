"""Wind, surge and waves against their formulas."""

import numpy as np
import pytest
from scipy.optimize import brentq

from georisk.core.grid import Grid
from georisk.hazard.sea import Sea
from georisk.hazard.surge import run_surge
from georisk.hazard.waves import break_waves, deep_water_waves, surf_zone
from georisk.hazard.wind import Hurricane, StormSite, coriolis, median_holland_b, median_radius

HOUR, WATER = 3600.0, 1025 * 9.81


def sea_of(bed, cell, manning=0.03, turning=0.0):
    """Its centre is the origin."""
    return Sea(
        Grid(-bed.shape[1] * cell / 2, bed.shape[0] * cell / 2, cell, bed.shape),
        bed,
        0.0,
        manning,
        turning,
        0j,
    )


def basin(rows, columns, depth):
    return np.pad(np.full((rows, columns), -float(depth)), 1, constant_values=20)


def grown(time, hours):
    return np.sin(np.pi / 2 * min(time / HOUR / hours, 1)) ** 2


def hurricane(latitude=29.5, heading=0.0, coast_distance=0.0, **changes):
    given = {"deficit": 8000.0, "radius": 32e3, "speed": 6.0, "offset": 0.0, "holland_b": 1.4} | changes
    return Hurricane(StormSite(0j, latitude, heading, coast_distance), heading=heading, **given)


def test_radius_and_b_are_the_published_values():
    assert median_radius(8000, 29.5) == pytest.approx(32_300, abs=50)
    assert median_radius(8000, -29.5) == median_radius(8000, 29.5)
    assert median_holland_b(8000, 32_300) == pytest.approx(1.427, abs=5e-4)


def test_the_wind_is_in_gradient_balance_with_the_pressure():
    storm, distance = hurricane(speed=1e-9), np.linspace(5e3, 300e3, 3000)
    wind, deficit = storm.wind(distance + 0j, 0.0)
    aloft = np.abs(wind) / 0.8
    pull = -np.gradient(deficit, distance) / 1.15
    assert (aloft**2 / distance + coriolis(29.5) * aloft)[100:-1] == pytest.approx(pull[100:-1], rel=1e-3)
    assert distance[aloft.argmax()] == pytest.approx(32e3, rel=0.04)
    assert (wind.imag[100:] > 0).all() and (wind.real[100:] < 0).all()  # anticlockwise, and inward


def test_a_hurricane_fills_once_it_has_landed():
    storm = hurricane(coast_distance=43_200)
    assert storm.landfall == pytest.approx(-2 * HOUR)
    assert storm.deficit_at(np.array([-9, -2, 8]) * HOUR) == pytest.approx([8000, 8000, 8000 * np.exp(-0.75)])


@pytest.mark.parametrize(("latitude", "wetter"), [(30, 1), (-30, 0)])
def test_rain_beside_the_track(latitude, wetter):
    rain = hurricane(latitude, coast_distance=-1e9).rain(np.array([-1 + 0j, 1]))
    hours = (
        2 * 32e3 * (1 + (1 - np.exp(-0.3 * (350 / 32 - 1))) / 0.3) / 6 / HOUR
    )  # the run spans 700 km or more
    assert rain[wetter] == pytest.approx(1.5 * rain[1 - wetter])
    assert rain[1 - wetter] == pytest.approx((1.14 + 0.12 * 80) * hours / 1000, rel=0.02)


@pytest.mark.parametrize("toward", [1, 1j])
def test_wind_sets_up_a_closed_basin(toward):
    bed, cell, stress = basin(40, 40, 5), 500.0, 2.0
    ends = (np.array([[20, 1], [20, 40]]) if toward == 1 else np.array([[40, 20], [1, 20]])) @ [42, 1]

    def weather(places, time):
        return np.full(places.shape, complex(toward * stress * grown(time, 20))), np.zeros(places.shape)

    upwind, downwind = (
        run_surge(sea_of(bed, cell), weather, np.arange(0, 30 * HOUR, 300), ends).levels[-1] + 5
    )
    assert (downwind**2 - upwind**2) / 2 == pytest.approx(stress * 39 * cell / WATER, rel=0.01)
    assert (downwind + upwind) / 2 == pytest.approx(5, abs=0.02)


def test_the_open_sea_is_an_inverse_barometer():
    sea, storm = sea_of(np.full((61, 61), -100.0), 5000.0), hurricane(speed=1e-9, coast_distance=-1e9)

    def weather(places, time):
        return np.zeros(places.shape, complex), grown(time, 24) * storm.wind(places, 0.0)[1]

    levels = run_surge(sea, weather, np.arange(0, 40 * HOUR, 600), 30 * 61 + np.array([30, 40])).levels[-1]
    assert levels == pytest.approx(8000 * np.array([1, 1 - np.exp(-((32 / 50) ** 1.4))]) / WATER, rel=0.01)


@pytest.mark.parametrize("latitude", [40, -40])
def test_a_current_is_in_geostrophic_balance(latitude):
    """Along an open channel, friction holds the wind, and the earth's turning tilts the water across it."""
    bed, stress = np.pad(np.full((10, 200), -10.0), ((1, 1), (0, 0)), constant_values=20), 0.5

    def weather(places, time):
        return np.full(places.shape, complex(stress * grown(time, 10))), np.zeros(places.shape)

    cells = np.array([[1, 100], [10, 100], [5, 95], [5, 105]]) @ [200, 1]
    sea = sea_of(bed, 2000.0, turning=coriolis(latitude))
    north, south, west, east = run_surge(sea, weather, np.arange(0, 120 * HOUR, 1200), cells).levels[-1]
    speed = np.sqrt(stress / WATER - 10 * (east - west) / 20e3) * 10 ** (1 / 6) / 0.03
    assert south - north == pytest.approx(coriolis(latitude) * speed * 18e3 / 9.81, rel=0.03)


def test_surge_is_highest_right_of_the_track_in_the_north_and_left_in_the_south():
    north = 27_500 - 5000.0 * np.arange(60)
    bed = np.tile(np.where(north > 0, 12, -3 + north / 3000)[:, None], 81)
    peaks = {}
    for latitude in (29.5, -29.5):
        storm, sea = (
            hurricane(latitude, coast_distance=-120e3),
            sea_of(bed, 5000.0, 0.025, coriolis(latitude)),
        )
        peaks[latitude] = run_surge(sea, storm.weather, np.arange(*storm.span, 900), np.array([0])).peak[6]
    east = 5 * (np.arange(81) - 40)
    assert 15 <= east[peaks[29.5].argmax()] <= 70 and -70 <= east[peaks[-29.5].argmax()] <= -15
    assert peaks[29.5].max() > 2 * peaks[29.5][east == -50]
    assert peaks[29.5] == pytest.approx(peaks[-29.5][::-1], abs=0.01)


def test_deep_water_waves_by_hand():
    # 80 mb is 60.0 mmHg; f is 0.2585 an hour; Umax 49.06 and UR 45.44 m/s; R dP / 4700 is 0.4085.
    assert deep_water_waves(hurricane()) == pytest.approx(
        (5.03 * 1.5046 * (1 + 0.29 * 6 / 6.741), 8.6 * 1.2266 * (1 + 0.145 * 6 / 6.741)), rel=1e-3
    )


@pytest.mark.parametrize("slope", [0.001, 0.01, 0.02])
def test_setup_on_a_plane_beach_has_the_analytic_slope(slope):
    """Inside the surf, Dally's height tends to a share of the depth, and Longuet-Higgins' tilt follows."""

    def ratio(tilt):
        return 0.4**2 * 0.15 / (0.15 - 2.5 * (slope - tilt))

    tilt = brentq(lambda tilt: tilt - slope / (1 + 8 / (3 * ratio(tilt))), 0, slope)
    still, height, setup = surf_zone(slope)[:, 10:12]
    assert -slope * np.diff(setup) / np.diff(still) == pytest.approx(tilt, rel=0.01)
    assert (height / (still + setup)) ** 2 == pytest.approx(ratio(tilt), rel=0.01)


def test_waves_break_only_in_shallow_water():
    height, setup = break_waves(np.full(3, 2.0), np.full(3, 7.0), np.array([20, 1, -0.5]), 0.001)
    assert height == pytest.approx([2, 0.4 * (1 + setup[1]), 0], rel=0.02)
    assert setup[0] == setup[2] == 0 < setup[1]
