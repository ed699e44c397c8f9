"""Gauges, return levels and rivers: their fits, and the events that they give."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import georisk
from georisk.formats.files import Files
from georisk.formats.gauges.levels import read_record, read_shape
from georisk.hazard.annual_maxima import annual_maxima
from georisk.hazard.classes import Classes
from georisk.hazard.entries.water_levels import describe_fit
from georisk.hazard.frequency import (
    fit_maxima,
    fit_parameters,
    fit_return_levels,
    gumbel_depths,
    variate,
)
from georisk.hazard.gauges import fit_water_levels
from georisk.hazard.goodness_of_fit import anderson_darling, extreme_value_test
from georisk.hazard.rivers import total_probability
from georisk.study.curve_sources import WaterLevelsSpec
from georisk.study.values import FileSpec
from tests.support.paths import DATA
from tests.support.runs import hazard_of
from tests.support.towns import RIVER, SEA, write_town

RAIN = stats.gumbel_r(30 - 0.5772157 * 15 * 6**0.5 / np.pi, 15 * 6**0.5 / np.pi)
# Compton et al. (2009), Table 3.3: return period, rain and its standard error.
PERIODS = [2, 5, 10, 50, 100, 300, 1000, 5000, 10_000]
DEPTHS = [27.05, 43.04, 53.63, 76.94, 86.80, 102.35, 119.36, 142.08, 151.86]
ERRORS = [2.65, 4.81, 6.64, 10.92, 12.77, 15.70, 18.93, 23.25, 25.12]


def town(folder, **hazard):
    (folder / "runoff.csv").write_text("rain_mm,none (m3/s),built (m3/s)\n0,0,0\n400,2000,1600\n")
    (folder / "rating.csv").write_text("discharge_m3s,level_m\n0,0\n2000,12\n")
    return write_town(folder, {"stage": 0.0}, hazard=hazard)


def test_comptons_table_3_3_to_the_last_digit():
    found = gumbel_depths(variate(PERIODS), 29.44, 15.7, 30, finite=True)
    assert np.round(found, 2).tolist() == [DEPTHS, ERRORS]


def test_total_probability():
    assert total_probability(np.ones_like) == pytest.approx(1)
    assert total_probability(lambda period: period >= 250) == pytest.approx(1 / 250)
    assert total_probability(lambda period: 1 / period) == pytest.approx(np.pi**2 / 6 - 1)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.25])
def test_fits_recover_their_distribution(shape):
    law = stats.genextreme(shape, 3, 0.4)
    fitted = fit_parameters(law.ppf((np.arange(20_000) + 0.5) / 20_000), is_gev=shape != 0)
    assert np.ravel(fitted) == pytest.approx([3, 0.4, shape], abs=0.003)
    periods = np.array([2.5, 10, 100, 1000])
    curve = fit_return_levels(periods, law.isf(1 / periods), "gev", None)
    assert curve.table("level", "m", np.array([5000.0]))["level_m"][0] == pytest.approx(
        law.isf(1 / 5000), rel=1e-3
    )


@pytest.mark.slow
def test_confidence_limits_cover_the_truth():
    random, truth = np.random.default_rng(7), stats.gumbel_r.isf(0.01)
    limits = [
        fit_maxima(random.gumbel(size=40), False).table("x", "m", np.array([100.0])).iloc[0]
        for _ in range(100)
    ]
    assert 80 <= sum(row["lower_x_m"] < truth < row["upper_x_m"] for row in limits) <= 97


def test_events_reproduce_any_of_the_curves():
    curve = fit_maxima(stats.genextreme(0.3).rvs(25, 1), is_gev=True)
    classes = Classes.of(curve, 100)
    assert classes.rates.sum() == pytest.approx(1) and (classes.rates == 0).any()
    for values in curve.alternatives[[100, 500, 900]]:
        level = np.interp(variate(20), np.linspace(-2, 14, 801), values)
        assert np.interp(level, classes.edges, 1 - np.cumsum(classes.rates_on(values))[:-1]) == pytest.approx(
            0.05, rel=0.02
        )


@pytest.mark.slow
def test_return_levels_lead_to_a_run(tmp_path):
    results = georisk.run(
        town(tmp_path, water_levels=[SEA | {"reaches": {"Sea wall": 0, "North": "-50 cm"}}])
    )
    levels = results.table("hazard_levels").set_index("reach")
    assert levels["level_100_m"].tolist() == pytest.approx([2.8, 2.3], abs=0.03)
    crest = stats.gumbel_r.sf(np.interp(3, [2.8, 3.3], stats.gumbel_r.isf([0.01, 0.001])))
    assert levels["overflow_frequency"]["Sea wall"] == pytest.approx(crest, rel=0.09)
    assert results.summary["hazard"]["sea"]["level_m"]["1000"] == pytest.approx(3.3, abs=1e-3)
    assert (
        results.summary["sources"]["storms"]["sampled_states"]
        == 0
        < results.summary["risk"]["expected_fatalities"]
    )


def test_causes_add_and_shift_to_a_future_year(tmp_path):
    (tmp_path / "storms.csv").write_text("storm,rate\nA,0.1\n")
    (tmp_path / "levels.csv").write_text("storm,reach,time_h,level_m\nA,North,0,0\nA,North,5,2\n")
    shape = [["0 h", 5], ["2 h", 7], ["10 h", 5]]
    river = RIVER | {
        "rating": "rating.csv",
        "shape": shape,
        "base_level": 0.2,
        "reaches": ["North"],
        "tidal": False,
    }
    given = {"storms": "storms.csv", "hydrographs": "levels.csv", "water_levels": [SEA], "rivers": [river]}
    future = {"year": 2100, "base_year": 2000, "sea_level_rise": "1 ft", "subsidence": "2 mm/year"}
    now, later = (
        hazard_of(georisk.load_study(town(tmp_path, **given, **more))).storms
        for more in ({}, {"future": future})
    )
    causes = np.array(now.causes)
    assert (
        now.rates.sum() == pytest.approx(2.1)
        and now.has_surge_error.tolist() == (causes == "storms").tolist()
    )
    for cause, rise in {"storms": 0.5048, "sea": 0.5048, "brook": 0.2}.items():
        # The classes are cut at the crests, so the two years differ in a few of them.
        peaks = [storms.peaks[np.equal(storms.causes, cause), 1] for storms in (now, later)]
        assert peaks[1][[0, -1]] - peaks[0][[0, -1]] == pytest.approx(rise)
    assert np.isnan(now.peaks[causes != "sea", 0]).all()
    assert (now.rates * now.peaks[:, 1])[causes == "brook"].sum() == pytest.approx(
        30 * 4 * 12 / 2000, rel=0.002
    )
    last = now.hydrograph(len(causes) - 1, 1)
    assert last.times.tolist() == [0, 7200, 36_000] and last.values == pytest.approx(
        [0.2, now.peaks[-1, 1], 0.2]
    )


@pytest.mark.slow
def test_an_uncertain_critical_discharge(tmp_path):
    results = georisk.run(town(tmp_path, rivers=[RIVER | {"critical_discharge": {"normal": [450, 20]}}]))
    truth = integrate.quad(lambda flow: stats.norm.pdf(flow, 450, 20) * RAIN.sf(flow / 4), 300, 600)[0]
    brook = results.summary["hazard"]["brook"]
    assert (brook["failure_frequency"], brook["total_probability"]) == pytest.approx((truth, truth), rel=0.01)
    assert brook["discharge_m3s"]["100"] == pytest.approx(4 * RAIN.isf(0.01), rel=1e-4)
    assert brook["upper_discharge_m3s"]["100"] == pytest.approx(
        4 * (brook["rain_mm"]["100"] + 1.645 * brook["rain_error_mm"]["100"]), rel=1e-3
    )


@pytest.mark.slow
def test_a_record_with_gaps_and_a_trend(tmp_path):
    random, days = np.random.default_rng(2), pd.date_range("1980-09-01", "2010-12-31")
    record = pd.Series(1 + 0.02 * (days.year - 1980) + random.uniform(0, 0.1, len(days)), days).round(3)
    record["1995-03-01":"1995-08-01"], record["2001-01-10":"2001-02-10"], record["1995-01-05"] = (
        np.nan,
        np.nan,
        4,
    )
    record = record[record.index.year != 1988]
    record.rename_axis("date").rename("level_m").to_csv(tmp_path / "gauge.csv")
    gauge = {"name": "gauge", "record": "gauge.csv", "duration": "1 d"}
    study = georisk.load_study(town(tmp_path, water_levels=[gauge]))
    told = " ".join(study.warnings) + " ".join(study.describe()["read_as"])
    for words in (
        "nothing for 1988",
        "under 80% of 1980, 1995",
        "1995 was high",
        "gaps in 2001",
        "by 20.0 mm a year",
    ):
        assert words in told
    fit = georisk.load_study(town(tmp_path, water_levels=[gauge | {"detrend": True}]))._model.hazard.fits[
        "gauge"
    ]
    assert fit.facts["years"] == 28 and fit.points["level_m"].tolist() == pytest.approx([1.7] * 28, abs=0.003)


def test_the_anderson_darling_statistic_is_the_textbooks():
    shares, ranks = np.sort(np.random.default_rng(4).uniform(size=30)), np.arange(1, 31)
    textbook = -30 - np.mean((2 * ranks - 1) * np.log(shares * (1 - shares[::-1])))
    assert anderson_darling(shares) == pytest.approx(textbook, rel=1e-6)
    u = np.linspace(0.4, 1, 1_000_000, endpoint=False)
    integrand = (np.searchsorted(shares, u) / 30 - u) ** 2 / (u * (1 - u))
    assert anderson_darling(shares, 0.4) == pytest.approx(30 * 0.6 * integrand.mean(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "has_shape", "step", "fewest", "most"),
    [(0.0, False, 0.5, 1, 11), (0.2, True, 0.01, 1, 11), (0.45, False, 0.01, 90, 100)],
    ids=["a true Gumbel, coarsely rounded", "a true GEV", "Gumbel on a bounded record"],
)
def test_how_many_of_100_records_reject_their_fit(shape, has_shape, step, fewest, most):
    records = step * np.round(stats.genextreme.rvs(shape, size=(100, 61), random_state=8) / step)
    assert fewest <= sum(extreme_value_test(record, has_shape).p_value < 0.05 for record in records) <= most


def test_a_rejected_fit_names_the_better_one(tmp_path):
    law = stats.genextreme(0.45, 4, 0.8)
    levels = law.ppf((np.arange(61) * 23 % 61 + 0.5) / 61).round(2)
    pd.DataFrame({"year": range(1950, 2011), "level_m": levels}).to_csv(tmp_path / "gauge.csv", index=False)
    files = Files([tmp_path])
    fit = fit_water_levels(WaterLevelsSpec(name="a", record="gauge.csv", duration="1 d"), files, None)
    tests = describe_fit(fit)["goodness_of_fit"]
    assert tests["gumbel"]["used"] and tests["gumbel"]["p_value"] < 0.05 < tests["gev"]["p_value"]
    assert tests["gev"]["level_100_m"] == pytest.approx(law.isf(0.01), abs=0.03)
    [warning] = files.diagnostics.warnings
    said = [f"{tests[name]['level_100_m']:.2f} m" for name in tests]
    for words in ("gauge.csv: rejects the Gumbel", *said, f"{levels.max():.2f} m", 'distribution = "gev"'):
        assert words in warning


def test_a_bound_under_the_highest_level_gets_a_warning(tmp_path):
    levels = [*(5 - stats.expon.ppf((np.arange(40) * 17 % 40 + 0.5) / 40)), 5.6]
    pd.DataFrame({"year": range(1950, 1991), "level_m": levels}).to_csv(tmp_path / "gauge.csv", index=False)
    files = Files([tmp_path])
    fit_water_levels(
        WaterLevelsSpec(name="a", record="gauge.csv", duration="1 d", distribution="gev"), files, None
    )
    assert "reaches 5.60 m, but the fitted GEV distribution stays under" in " ".join(
        files.diagnostics.warnings
    )


@pytest.mark.parametrize(("distribution", "warned"), [("gumbel", True), ("gev", False), (None, False)])
def test_a_distribution_that_misses_its_return_levels(distribution, warned):
    periods = np.array([2, 10, 100, 1000])
    levels = stats.genextreme(0.3, 2, 0.6).isf(1 / periods)
    given = {"return_levels": np.column_stack([periods, levels]).tolist(), "distribution": distribution}
    files = Files([])
    fit = fit_water_levels(WaterLevelsSpec(**SEA | given), files, None)
    assert ('Set distribution = "gev"' in " ".join(files.diagnostics.warnings)) == warned
    if distribution:
        line = stats.linregress(x := stats.gumbel_r.isf(1 / periods), levels)
        assert fit.candidates["gumbel"].residuals == pytest.approx(line.intercept + line.slope * x - levels)


def test_usgs_series_in_rdb(tmp_path):
    rows = "".join(
        f"USGS\t1\t2020-0{month}-01 00:00\t{zone}\t9\tA\t{level}\tA\n"
        for month, zone, level in ((1, "EST", 10), (2, "EST", "Ice"), (7, "EDT", 20))
    )
    header = (
        "# "
        "notes\nagency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd\t8_00065\t8_00065_cd\n5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n"
    )
    (tmp_path / "iv.txt").write_text(header + rows)
    levels = read_record(Files([tmp_path]).open(FileSpec(path="iv.txt", datum_offset=1), "record")).levels
    assert levels.tolist() == pytest.approx([4.048, 7.096]) and levels.index.hour.tolist() == [5, 4]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hazard", "words"),
    [
        ({"water_levels": [SEA | {"return_levels": [[10, 3], [100, 2]]}]}, "each higher than"),
        ({"water_levels": [SEA | {"return_levels": [[0.01, 1], [0.1, 2]]}]}, "return period of 0.01"),
        ({"water_levels": [SEA | {"reaches": ["Nort"]}]}, 'Did you mean "North"'),
        ({"water_levels": [SEA, SEA]}, '"sea" is taken'),
        ({"water_levels": [SEA | {"shape": 1}]}, "either a duration"),
        (
            {"water_levels": [SEA], "future": {"year": 2050, "base_year": 2020, "subsidence": 30}},
            "Write its unit",
        ),
        ({"rivers": [RIVER]}, "either a rating curve or"),
        ({"rivers": [RIVER | {"critical_discharge": 1, "basins": "build"}]}, 'Did you mean "built"'),
        ({"rivers": [RIVER | {"critical_discharge": {"gauss": [1, 2]}}]}, 'no distribution "gauss"'),
        (
            {"rivers": [RIVER | {"critical_discharge": 1, "rainfall": {"mean": 30, "deviation": 15}}]},
            'such as "30 mm"',
        ),
    ],
)
def test_bad_statistics_are_explained(tmp_path, cli, hazard, words):
    code, _, errors = cli("check", town(tmp_path, **hazard))
    assert code == 2 and words in errors


@pytest.mark.realdata
def test_every_real_gauge_file_loads():
    files = Files([DATA / "formats" / "gauges", DATA / "hurricanes"])

    def opened(name, **keys):
        return files.open(FileSpec(path=name, **keys), "record")

    tides = read_record(opened("CO-OPS__8729108__wl.csv", unit="ft"))
    assert tides.levels.max() == pytest.approx(6.647 * 0.3048) and not annual_maxima(tides, 1)["used"].any()
    peaks = annual_maxima(read_record(opened("waterservices_peaks.txt", datum_offset=10)), 1).set_index(
        "year"
    )
    assert peaks["maximum_m"][[2004, 2011, 2019]].tolist() == pytest.approx(
        10 + 0.3048 * np.array([13.99, 21.10, 15.50])
    )
    assert peaks.index[~peaks["used"]].tolist() == [2002]
    assert read_shape(opened("waterservices_iv.txt", layer="01645000")).values[0] == pytest.approx(
        3.13 * 0.3048
    )
    years = annual_maxima(read_record(opened("grand_isle_annual_maxima.csv")), 1).set_index("year")
    assert not years["used"][1980] and years["maximum_m"][1981] == 0.127
    for name, words in {
        "CO-OPS__8729108__wl.csv": "neither unit",
        "waterservices_peaks.txt": "own zero",
        "waterservices_iv.txt": "Choose one",
    }.items():
        with pytest.raises(georisk.InputError, match=words):
            read_record(opened(name))


@pytest.mark.realdata
def test_grand_isle_agrees_with_maximum_likelihood(tmp_path):
    path = DATA / "hurricanes" / "grand_isle_annual_maxima.csv"
    gauge = {"name": "isle", "record": str(path), "duration": "1 d", "distribution": "gev", "detrend": True}
    fit = georisk.load_study(town(tmp_path, water_levels=[gauge]))._model.hazard.fits["isle"]
    likeliest = stats.genextreme(*stats.genextreme.fit(fit.points["level_m"])).isf([0.1, 0.02])
    assert fit.curve.table("level", "m", np.array([10.0, 50]))["level_m"].tolist() == pytest.approx(
        likeliest, rel=0.15
    )
