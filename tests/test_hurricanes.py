"""Storm sets, their rates, and routes from a climate or from ADCIRC's files to a run."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import CRS, Geod
from scipy import integrate, optimize, stats
from scipy.interpolate import RBFInterpolator

import georisk
from georisk.core.grid import Grid
from georisk.formats.files import Files
from georisk.formats.models import adcirc
from georisk.hazard.climate import IPET, build_climate, fit_deficits
from georisk.hazard.response_surface import Surface, calibrate, spread_out
from georisk.study.hurricanes import ClimateSpec
from georisk.study.values import FileSpec
from tests.support.coasts import GULF, SIX_STORMS, gulf_climate, write_adcirc_runs, write_coast
from tests.support.paths import DATA
from tests.support.runs import hazard_of

CROWDING = integrate.quad(
    lambda a: stats.norm.pdf(a, -3, 37) / max(np.cos(np.radians(a)), 0.5), -250, 250, points=[-60, 60]
)[0]


def planned(folder, **hurricanes):
    return georisk.load_study(write_coast(folder, 30, 10_000, hurricanes))._model.hazard.hurricanes


@pytest.mark.slow
@pytest.mark.parametrize(("table", "count"), [(6, 15_750), (7, 2835), (8, 1155), (9, 36)])
def test_the_published_plans(tmp_path, table, count):
    rates = planned(tmp_path, plan=f"ipet-table-{table}").storms["rate"]
    assert len(rates) == count and rates.min() > 0
    assert rates.sum() == pytest.approx(0.058 * 2.8 * CROWDING, rel=1e-4)


def test_a_level_takes_the_chance_between_the_midpoints_to_its_neighbours(tmp_path):
    storms = planned(tmp_path, plan="ipet-table-8").storms
    shares = storms["rate"] / storms["rate"].sum()
    deficit, speed = (
        IPET.deficit,
        stats.lognorm(np.sqrt(np.log1p(2.5**2 / 36)), scale=6 / np.hypot(1, 2.5 / 6)),
    )
    assert (deficit.mean(), deficit.std()) == pytest.approx((3500, 2100))
    assert shares.groupby(storms["deficit"]).sum().tolist() == pytest.approx(
        -np.diff(deficit.sf([2500, 6050, 9750, np.inf])) / deficit.sf(2500)
    )
    assert shares.groupby(storms["speed"]).sum().tolist() == pytest.approx(
        np.diff(speed.cdf(np.array([0, 14.5, 28.5, np.inf]) / 3.6))
    )
    assert shares.groupby(storms["offset"]).sum().tolist() == pytest.approx([1 / 7] * 7)


def test_the_future_climate(tmp_path):
    now, later = (
        planned(tmp_path, plan=SIX_STORMS, climate={"published": "ipet", "future": future}).storms
        for future in (False, True)
    )
    assert later["rate"].sum() == pytest.approx(1.2 * now["rate"].sum())
    strong = later["rate"][later["deficit"] == 9000].sum() / later["rate"].sum()
    assert strong == pytest.approx(IPET.deficit.sf(7000 / 1.03) / IPET.deficit.sf(2500))


@pytest.mark.realdata
def test_ipets_76_storms_receive_rates(tmp_path):
    study = georisk.load_study(
        write_coast(tmp_path, 30, 10_000, {"storms": str(DATA / "ipet" / "storms.csv")})
    )
    plan = study._model.hazard.hurricanes
    assert len(plan.storms) == 76 and plan.storms["rate"].min() > 0
    assert plan.storms["rate"].sum() == pytest.approx(0.058 * 2.8 * CROWDING, rel=1e-4)
    assert plan.storms.loc[0, ["deficit", "radius", "speed"]].tolist() == pytest.approx(
        [5300, 11 * 1852, 11 * 1852 / 3600]
    )
    assert any("does not place them" in warning for warning in study.warnings)


def test_the_deficits_fit_is_the_likeliest():
    drawn = np.random.default_rng(1).lognormal(np.log(3500), 0.5, 300)
    seen = drawn[drawn > 2500]

    def unlikeliness(x):
        law = stats.lognorm(x[0], scale=1000 * x[1])
        return -(law.logpdf(seen) - law.logsf(2500)).sum()

    spread, median = optimize.minimize(unlikeliness, [0.5, 3], method="Nelder-Mead").x
    assert (fit_deficits(seen).args[0], fit_deficits(seen).median()) == pytest.approx(
        (spread, 1000 * median), rel=1e-3
    )


@pytest.mark.parametrize("south", [False, True])
def test_landfalls_from_hurdat2_as_text_and_as_a_table(tmp_path, south):
    """Each year one hurricane runs poleward over the coast, one weak storm does too, and one stays at sea."""
    text, rows = [], []
    for year in range(1980, 2000):
        for number, (pressure, start) in enumerate(
            [(983 - 2 * (year - 1980), 26.5), (1000, 26.5), (930, 15)], 1
        ):
            text.append(f"AL0{number}{year},            UNNAMED,      4,")
            for step in range(4):
                longitude, latitude = 88 + (year - 1980) / 10, start + step
                text.append(
                    f"{year}0801, {6 * step:02}00,  , HU, {latitude:.1f}{'NS'[south]},  {longitude:.1f}W,  "
                    f"90, {pressure}, -999,"
                )
                rows.append(
                    (
                        f"AL0{number}{year}",
                        f"{year}-08-01 {6 * step:02}:00",
                        -longitude,
                        latitude * (1 - 2 * south),
                        -99,
                        pressure,
                    )
                )
    (tmp_path / "hurdat2.txt").write_text("\n".join(text))
    pd.DataFrame(rows, columns=["id", "datetime", "lon", "lat", "wind", "min_pres"]).to_csv(
        tmp_path / "t.csv", index=False
    )
    coast = [[longitude, 29 * (1 - 2 * south)] for longitude in (-92, -89, -86)]
    for name in ("hurdat2.txt", "t.csv"):
        climate = build_climate(
            ClimateSpec.model_validate({"tracks": name, "coast": coast}), Files([tmp_path])
        )
        assert climate.landfalls["deficit"].tolist() == pytest.approx(3000 + 200 * np.arange(20))
        assert climate.rate == pytest.approx(1 / (6 * 97_440), rel=2e-3)
        assert climate.speed.mean() == pytest.approx(110_830 / 21_600, rel=2e-3)
        assert (
            abs(climate.inland) == pytest.approx(180 * south, abs=0.1) and abs(climate.heading.mean()) < 0.1
        )


@pytest.fixture(scope="module")
def gulf():
    return gulf_climate()


@pytest.mark.slow
@pytest.mark.realdata
def test_the_gulfs_climate_is_near_the_volumes(gulf):
    """IPET (2006) has a deficit of 32 to 38 ± 21 mb, and a speed of 6 ± 2.5 m/s, from an older record."""
    assert 3200 < gulf.deficit.mean() < 4500 and gulf.deficit.std() == pytest.approx(2100, rel=0.1)
    assert gulf.speed.mean() == pytest.approx(6, rel=0.1) and gulf.speed.std() == pytest.approx(2.5, rel=0.25)
    assert {"AL091969", "AL122005", "AL092021"} < set(gulf.landfalls["storm"])  # Camille, Katrina and Ida


@pytest.mark.slow
@pytest.mark.realdata
def test_the_gulfs_landfalls_rate_and_headings_by_hand(gulf):
    """The tracks are crossed with the coast in plain degrees, and bearings are taken on the ellipsoid."""
    fixes = pd.read_csv(DATA / "hurricanes" / "hurdat2_atlantic_1851_2025.csv.gz").query("datetime >= '1890'")
    following = fixes.groupby("id")[["lon", "lat"]].shift(-1).dropna()
    starts, ends = fixes.loc[following.index, ["lon", "lat"]].to_numpy(), following.to_numpy()
    crosses = shapely.intersects(
        shapely.linestrings(np.stack([starts, ends], axis=1)), shapely.LineString(GULF)
    )
    earth = Geod(ellps="WGS84")
    along, back, length = earth.inv(*GULF[0], *GULF[-1])
    inland = (along + back) / 2  # square to the coast's middle bearing, since `back` is that less 180°
    bearings, _, _ = earth.inv(*starts[crosses].T, *ends[crosses].T)
    crossings = fixes.loc[following.index[crosses]].assign(heading=bearings - inland)
    landward = crossings[crossings["heading"].abs() < 100]

    # A storm with no measured pressure may or may not count.
    deep = landward[landward["min_pres"].between(850, 1013 - 25)]
    perhaps = landward[~(landward["min_pres"] > 1013 - 25)]
    counted = set(gulf.landfalls["storm"])
    assert set(deep["id"]) <= counted <= set(perhaps["id"])
    assert gulf.rate == pytest.approx(len(counted) / (2025 - 1890 + 1) / length, rel=1e-3)
    strongest = perhaps[perhaps["id"].isin(counted)].sort_values("wind_max_sus").groupby("id").last()
    headings = strongest["heading"]
    assert (gulf.heading.mean(), gulf.heading.std()) == pytest.approx(
        (headings.mean(), headings.std()), abs=1
    )


@pytest.mark.slow
@pytest.mark.realdata
def test_the_named_climate_is_kept_in_step_with_the_gulfs_fit(gulf):
    """No validation: IPET prints no rate or headings, so `published = "ipet"` copies them from this fit."""
    assert (gulf.rate, gulf.heading.std(), gulf.count) == pytest.approx(
        (IPET.rate, IPET.heading.std(), IPET.count), rel=0.01
    )


def test_a_surface_states_the_error_that_it_makes():
    def truth(points):
        return np.column_stack([np.sin(2 * points[:, 0]) * np.exp(points[:, 1] / 2), points.sum(axis=1) ** 2])

    unseen = np.random.default_rng(3).uniform(-1, 1, (600, 3))
    known = unseen[spread_out(unseen, 80)]
    surface = Surface.fit(known, truth(known))
    missed = np.sqrt(np.mean((surface.at(unseen) - truth(unseen)) ** 2))
    assert missed < np.sqrt(np.mean((RBFInterpolator(known, truth(known))(unseen) - truth(unseen)) ** 2))
    assert (
        missed < np.sqrt(np.mean(surface.errors**2)) < 4 * missed
    )  # Leaving out a corner is the harder test.


def test_calibration_follows_each_reach_and_borrows_for_a_canal():
    coarse, wanted = np.split(np.random.default_rng(4).uniform(1, 4, (20, 3)) * [1, 1, 0], [8])

    def truth(surge):
        return np.column_stack([1.2 * surge[:, 0] + 0.1, 0.9 * surge[:, 1], 1.1 * surge[:, 1] + 0.3])

    found, errors = calibrate(coarse, truth(coarse), wanted)
    assert found == pytest.approx(truth(wanted)) and np.abs(errors).max() < 1e-9
    noisy = truth(coarse) + np.random.default_rng(5).normal(0, 0.1, coarse.shape)
    without_first = np.polyval(np.polyfit(coarse[1:, 0], noisy[1:, 0], 1), coarse[0, 0])
    assert calibrate(coarse, noisy, wanted)[1][0, 0] == pytest.approx(without_first - noisy[0, 0])


@pytest.mark.slow
def test_from_a_coast_and_a_climate_to_a_report(tmp_path):
    results = georisk.run(
        write_coast(tmp_path, 30, 10_000, {"plan": SIX_STORMS, "simulate": 5}, samples=2000)
    )
    facts, peaks = results.summary["hazard"]["hurricanes"], results.table("hurricane_peaks")
    assert facts["surge_from"] == {"screening model": 5, "response surface": 1} and facts["screening_grade"]
    assert facts["rate"] == pytest.approx(0.058 * 1.8 * CROWDING, rel=1e-4)
    levels = peaks["level_m"].to_numpy().reshape(3, 2)  # by offset and deficit
    assert (levels[:, 1] > levels[:, 0]).all() and levels[1, 1] > levels[2, 1]
    assert (peaks["setup_m"] > 0).all()
    assert (peaks["wave_height_m"] < 0.78 * (peaks["level_m"] + 3.25)).all()
    assert (
        len(results.layer("tracks")) == 6
        and "screening grade" in (results.folder / "report.html").read_text()
    )
    random = np.random.default_rng(0)
    drawn = levels.reshape(-1, 1) * random.lognormal(0, 0.15, 400_000) + random.normal(
        0, 0.3048 * np.linalg.norm([0.66, 1.18, 0.75]), 400_000
    )
    passing = results.table("hurricanes")["rate"] @ (drawn > 4).mean(axis=1)
    assert results.table("hazard_levels")["overflow_frequency"][0] == pytest.approx(passing, rel=0.02)


@pytest.mark.parametrize(
    ("form", "places"),
    [
        ("netcdf", {}),
        ("text", {"points": "stations.csv"}),
        ("sparse", {"points": "fort.14"}),
        ("text", {"stations": {"Wall": 3}}),
    ],
)
def test_adcirc_runs_reach_the_nearest_wet_point_outside(tmp_path, form, places):
    future = {"year": 2070, "base_year": 2020, "sea_level_rise": "6 mm/year", "subsidence": "20 cm"}
    path = write_coast(tmp_path, 10, 1000, write_adcirc_runs(tmp_path, form) | places, future=future)
    storms = hazard_of(georisk.load_study(path)).storms
    assert storms.peaks[:, 0] == pytest.approx(0.03 * np.array([40, 55, 70, 85, 100]) + 0.5, abs=1e-5)
    hydrograph = storms.hydrograph(4, 0)
    assert np.trapezoid(hydrograph.values - 0.5, hydrograph.times) == pytest.approx(
        3 * 6 * 3600 * np.sqrt(np.pi), rel=0.003
    )


@pytest.mark.slow
def test_runs_are_extended_to_a_plan_and_calibrated(tmp_path):
    given = write_adcirc_runs(tmp_path, "netcdf") | write_adcirc_runs(tmp_path, "netcdf", 1.2, "fine_runs")
    plan = {"deficit": ["48 mb", "92 mb"], "speed": [3], "offset": ["-20 km"], "heading": [0]}
    results = georisk.run(
        write_coast(
            tmp_path, 10, 1000, given | {"plan": plan, "climate": {"published": "ipet"}}, samples=1000
        )
    )
    assert results.table("hurricane_peaks")["level_m"].tolist() == pytest.approx(
        [1.2 * 0.03 * 48, 1.2 * 0.03 * 92], rel=1e-4
    )
    assert results.table("surge_errors")["step"].tolist() == ["response surface", "calibration"]
    assert not results.summary["hazard"]["hurricanes"]["screening_grade"]
    assert any('beyond the runs in "radius", "speed"' in warning for warning in results.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "holds no coordinates"),
        ({"stations": {"Wal": 3}}, 'Did you mean "Wall"'),
        ({"stations": {"Wall": 4}}, "no number 4"),
        ({"stations": {"Wall": 2}}, "no wet point"),
        ({"points": "runs.csv"}, "neither a fort.14"),
        ({"points": "fort.14", "inland": None}, "which way the land lies"),
        ({"plan": "ipet-8"}, 'Did you mean "ipet-table-8"'),
        ({"plan": SIX_STORMS | {"deficit": [80]}}, 'such as "80 mb"'),
        ({"plan": SIX_STORMS | {"offset": [30]}}, 'Write "30 km"'),
        ({"plan": SIX_STORMS}, "no climate"),
    ],
)
def test_bad_hurricanes_are_explained(tmp_path, cli, changes, words):
    code, _, errors = cli(
        "check", write_coast(tmp_path, 10, 1000, write_adcirc_runs(tmp_path, "text") | changes)
    )
    assert code == 2 and words in errors


@pytest.mark.realdata
def test_every_real_adcirc_file_loads(tmp_path):
    files = Files([shutil.copytree(DATA / "formats" / "adcirc", tmp_path / "adcirc")])

    def opened(name, **keys):
        return files.open(FileSpec(path=name, **keys), "test")

    times, levels, count = adcirc.read_levels(opened("fort.61"), np.arange(3))
    assert (len(times), count, times[0]) == (144, 3, 600) and np.isnan(levels[0, 0])
    assert levels[0, 1:] == pytest.approx([0.91211551723, 1.8084168160])
    grid = Grid(0, 0, 1, (1, 1), CRS(4326))
    assert adcirc.read_points(opened("stations.csv"), grid)[0] == pytest.approx([-90.0127, 29.987793])
    assert adcirc.read_points(opened("fort.61.nc"), grid)[0] == pytest.approx([-72.05767822, 40.99023056])
    for name, shape in {"fort.61.nc": (720, 5), "fort.63.nc": (43, 2716), "maxele.63.nc": (1, 3070)}.items():
        levels = adcirc.read_levels(opened(name), np.arange(shape[1]))[1]
        assert levels.shape == shape and -20 < np.nanmin(levels) < np.nanmax(levels) < 20
    with pytest.raises(georisk.InputError, match="states no coordinate system"):
        adcirc.read_points(opened("fort.63.nc"), grid)
