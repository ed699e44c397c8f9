"""Peak flows: Bulletin 17C, the record's faults, the rating, and what is published.

Values marked PeakFQ are those of the USGS's own Fortran routine for expected moments, run on the same record.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import georisk
from georisk.formats.files import Files
from georisk.formats.gauges.peak_flows import read_peak_flows
from georisk.hazard.bulletin17c.covariance import sampling_error
from georisk.hazard.bulletin17c.expected_moments import RecordSums, expected_moments
from georisk.hazard.bulletin17c.intervals import Intervals
from georisk.hazard.bulletin17c.low_outliers import p_values
from georisk.hazard.bulletin17c.pearson import Moments, partial_moments
from georisk.hazard.bulletin17c.plotting_positions import plotting_positions
from georisk.hazard.gauges import fit_water_levels
from georisk.study.curve_sources import WaterLevelsSpec
from georisk.study.values import FileSpec
from tests.support.by_hand import CFS
from tests.support.paths import DATA
from tests.support.towns import write_town

RIVER = {"name": "river", "flows": "peaks.csv", "rating": "rating.csv", "duration": "2 d"}
RATING = "discharge_m3s,level_m\n0,0\n1000,2\n12000,6\n"
# Fifty years, evenly spread over a log-Pearson III distribution and in no order. They run from 90 to 1,310.
_LOGS = stats.pearson3.ppf((np.arange(50) * 19 % 50 + 0.5) / 50, 0.2, 2.5, 0.25)
PEAKS = {year: float(f"{10**log:.3g}") for year, log in enumerate(_LOGS, 1960)}
LOW = {1961: 0, 1970: 0, 1980: 12, 1990: 30}
HISTORIC = {1900: "1900,,,7", 1913: ",1500,2500", 1927: 1300}
PERIOD = {"perception_thresholds": [{"years": [1880, 1959], "discharge": 1200}]}


def write(folder, rows=None, header="year,discharge_m3s,lower_m3s,upper_m3s,code", rating=RATING):
    """`rows` add to the fifty years or replace them, and None drops one."""
    lines = [f"{year},{row}\n" for year, row in (PEAKS | (rows or {})).items() if row is not None]
    (folder / "peaks.csv").write_text(f"{header}\n" + "".join(lines))
    (folder / "rating.csv").write_text(rating)
    return folder


def fitted(folder, **keys):
    """The fit, and its warnings as one text."""
    files = Files([folder])
    return fit_water_levels(WaterLevelsSpec(**RIVER | keys), files, None), " ".join(
        files.diagnostics.warnings
    )


def moments(fit, unit=1.0):
    skew = fit.facts.get("weighted_skew", fit.facts["station_skew"])
    return [np.log10(fit.facts["geometric_mean_m3s"] / unit), fit.facts["log_deviation"], skew]


def floods(fit, *periods):
    """A row for each period: the estimate, and its lower and upper limits."""
    return fit.curve.table("discharge", "m3s", np.array(periods, float)).to_numpy()[:, 1:]


@pytest.mark.parametrize("skew", [-1.2, -1e-3, 0.0, 0.4, 1.9])
def test_partial_moments_are_the_integrals(skew):
    expected = [
        integrate.fixed_quad(lambda z, k=k: z**k * stats.pearson3.pdf(z, skew), -0.7, 1.3, n=40)[0]
        for k in range(7)
    ]
    assert partial_moments(-0.7, 1.3, skew, 6) == pytest.approx(expected, abs=1e-6)
    assert partial_moments(-1e3, 1e3, skew, 4) == pytest.approx([1, 0, 1, skew, 3 + 1.5 * skew**2], abs=1e-6)


def test_the_sampling_error_is_that_of_simulated_records():
    truth, thresholds = Moments(0.0, 1.0, 0.3), np.repeat([-0.8, 1.5], [600, 1400])
    drawn = stats.pearson3.rvs(0.3, size=(600, 2000), random_state=1)
    estimates, _ = expected_moments(RecordSums.of(Intervals.perceived(drawn, thresholds), -np.inf))
    estimates = np.hstack(estimates)
    assert estimates.mean(axis=0) == pytest.approx(truth, abs=0.02)
    errors = np.sqrt(np.diag(sampling_error(truth, thresholds).covariance))
    assert errors == pytest.approx(estimates.std(axis=0), rel=0.1)
    # With every peak measured, the variances of the mean, the deviation and the skew are in any textbook.
    plain = 50 * np.diag(sampling_error(truth, np.full(50, -np.inf)).covariance)
    assert plain == pytest.approx([1, (1 + 0.75 * 0.09) / 2, 6 * (1 + 1.5 * 0.09 + 5 / 16 * 0.0081)], 1e-3)


@pytest.mark.parametrize(("count", "rank"), [(20, 1), (60, 1), (60, 20)])
def test_the_low_outlier_p_values_are_those_of_normal_samples(count, rank):
    ordered = np.sort(np.random.default_rng(3).normal(size=(40_000, count)))
    above = ordered[:, rank:]
    statistics = (ordered[:, rank - 1] - above.mean(axis=1)) / above.std(axis=1, ddof=1)
    critical = np.quantile(statistics, [0.005, 0.1])
    assert p_values(count, np.full(2, rank), critical) == pytest.approx([0.005, 0.1], rel=0.25)


def test_plotting_positions_by_hand():
    assert plotting_positions(np.array([1.0, 3, 2]), np.zeros(0)) == pytest.approx([3 / 4, 1 / 4, 2 / 4])
    # Two of twenty years passed 10, which so has a chance of 0.1. The two other peaks share the rest.
    chances = plotting_positions(np.array([12.0, 10, 5, 1]), np.full(16, 10.0))
    assert chances == pytest.approx([0.1 / 3, 0.2 / 3, 0.4, 0.7])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "keys", "peakfq_moments", "threshold", "peakfq_flood"),
    [
        ({}, {}, [2.49978, 0.24918, 0.17590], 0, [1292.6, 974.4, 2331.8]),
        (LOW, {}, [2.44745, 0.30129, -0.19336], 113, [1274.3, 955.7, 2213.8]),
        (HISTORIC, PERIOD, [2.51376, 0.26649, 0.38335], 0, [1612.9, 1239.2, 2518.7]),
        (
            {1960: "120,,,4", 1975: f"{PEAKS[1975]},,,8"},
            {},
            [2.50397, 0.25136, 0.22266],
            0,
            [1347.5, 1006, 2520],
        ),
        ({}, {"low_outlier_threshold": 200}, [2.49813, 0.25156, 0.17284], 200, [1303.5, 978.5, 2730.3]),
    ],
    ids=["plain", "low outliers", "historic", "less and greater", "own threshold"],
)
def test_records_agree_with_peakfq(tmp_path, rows, keys, peakfq_moments, threshold, peakfq_flood):
    fit, warnings = fitted(write(tmp_path, rows), **keys)
    assert moments(fit) == pytest.approx(peakfq_moments, abs=2e-5)
    assert fit.facts["low_outlier_threshold_m3s"] == pytest.approx(threshold)
    assert floods(fit, 100)[0, 0] == pytest.approx(peakfq_flood[0], rel=2e-4)
    assert floods(fit, 100)[0, 1] == pytest.approx(peakfq_flood[1], rel=0.03)
    assert floods(fit, 100)[0, 2] == pytest.approx(peakfq_flood[2], rel=0.12)
    curves = np.vstack([fit.curve.values, fit.curve.alternatives])
    assert (np.diff(curves) >= 0).all() and (np.diff(fit.curve.alternatives, axis=0) >= 0).all()
    assert not warnings


def test_a_regional_skew_is_weighted_by_its_error_and_narrows_the_limits(tmp_path):
    fit, _ = fitted(write(tmp_path), regional_skew=-0.1, regional_skew_mse=0.12)
    skew = stats.skew(np.log10(list(PEAKS.values())), bias=False)
    mse = 10 ** (-0.33 + 0.08 * skew - (0.94 - 0.26 * skew) * np.log10(5))
    assert fit.facts["weighted_skew"] == pytest.approx((0.12 * skew - 0.1 * mse) / (0.12 + mse), abs=1e-4)
    fit, _ = fitted(write(tmp_path, HISTORIC), **PERIOD, regional_skew=-0.1, regional_skew_mse=0.12)
    assert floods(fit, 100)[0] == pytest.approx([1506.4, 1191.6, 2066.6], rel=0.04)  # PeakFQ


@pytest.mark.slow
def test_the_unit_the_order_and_the_cutting_of_a_period_change_nothing(tmp_path):
    rows = LOW | {1900: 1900, 1927: 1200}
    whole, _ = fitted(write(tmp_path, rows), **PERIOD)
    lines = [f"{flow / CFS:.4f};{year}\n" for year, flow in reversed((PEAKS | rows).items())]
    (tmp_path / "peaks.csv").write_text("Afvoer;Jaar\n" + "".join(lines) + ";1890\n")
    flows = {"path": "peaks.csv", "unit": "cfs", "fields": {"year": "Jaar", "discharge": "Afvoer"}}
    periods = [{"years": years, "discharge": 1200} for years in ([1920, 2009], [1880, 1919])]
    cut, _ = fitted(tmp_path, flows=flows, perception_thresholds=periods)
    assert floods(cut, 2, 500) == pytest.approx(floods(whole, 2, 500), rel=1e-4)
    assert (cut.facts["years"], cut.facts["historic_years"], cut.facts["historic_peaks"]) == (50, 80, 2)


def test_a_threshold_of_0_turns_the_test_off_but_still_censors_dry_years(tmp_path):
    fit, _ = fitted(write(tmp_path, LOW), low_outlier_threshold=0)
    assert (fit.facts["low_outliers"], fit.facts["low_outlier_threshold_m3s"]) == pytest.approx((2, 12))


def test_a_historic_peak_with_no_period_is_left_out(tmp_path):
    fit, warnings = fitted(write(tmp_path, {1900: "1900,,,7", 1950: "3000,,,3"}))
    assert "1900 are historic" in warnings and "1950 are of dam failures" in warnings
    assert moments(fit)[0] == pytest.approx(np.log10(list(PEAKS.values())).mean())


def test_gumbel_on_flows_is_by_l_moments_and_never_below_0(tmp_path):
    fit, _ = fitted(write(tmp_path, LOW), distribution="gumbel")
    flows = np.array(list((PEAKS | LOW).values()))
    scale = np.abs(flows[:, None] - flows).sum() / (2 * 50 * 49) / np.log(2)
    law = stats.gumbel_r(flows.mean() - np.euler_gamma * scale, scale)
    assert floods(fit, 100)[0, 0] == pytest.approx(law.isf(0.01), rel=1e-4)
    assert fit.curve.alternatives.min() == 0 and set(fit.candidates) == {"lp3", "gumbel", "gev"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "keys", "words"),
    [
        ({"rows": {1900: 1900, 1927: 1300}}, {}, ["1900, 1927 are high and stand apart", "for 1901 to 1926"]),
        (
            {"rows": {1970: '300,,,"2,6"', 1971: "310,,,5", 1980: "320,,,C", 1900: ",,,7", 1985: -9999}},
            {},
            ["1970 to 1971 were fitted, but are affected by regulation", "urban", "no discharge", "for 1985"],
        ),
        ({"rows": dict(zip(PEAKS, sorted(PEAKS.values()), strict=True))}, {}, ["rise over the years"]),
        ({}, {"perception_thresholds": [{"years": [1900, 1959], "discharge": 42_000}]}, ["with its unit"]),
        ({}, {"perception_thresholds": [{"years": [1900, 1959], "discharge": 500}]}, ["but 10 in 50 other"]),
        ({}, {"low_outlier_threshold": 400}, ["33 of its 50 peaks"]),
        ({"rows": {1960: "120,,,4"}}, {"distribution": "gev"}, ["known only within bounds"]),
        ({"rating": "discharge_m3s,level_m\n250,1\n1290,3\n"}, {}, ["-year discharge", "starts at 250 m³/s"]),
        (
            {"header": "year,discharge", "rating": "discharge_cfs,level_m\n0,0\n9000,5\n"},
            {},
            ['in "peaks.csv" has no unit'],
        ),
        ({"rating": "discharge,level_m\n0,0\n70000,5\n"}, {}, ['in "rating.csv" has no unit']),
        (
            {"rows": {year: 100 + year % 9 + 900 * (year % 3 == 0) for year in PEAKS}},
            {},
            ["rejects the log-Pearson III", "floods of two kinds"],
        ),
    ],
)
def test_doubtful_records_get_a_warning(tmp_path, files, keys, words):
    _, warnings = fitted(write(tmp_path, **files), **keys)
    assert [word for word in words if word not in warnings] == []


@pytest.mark.parametrize(
    ("files", "keys", "words"),
    [
        ({"rows": {1970: -5}}, {}, 'peaks.csv, line 12: "discharge_m3s" is "-5", which is below 0'),
        ({"rows": {"1970.5": 5}}, {}, "not a year"),
        ({"rows": {"1970": 5}}, {}, 'the year "1970" twice'),
        ({"rows": {1970: "300,,,estimated"}}, {}, "no USGS peak code"),
        ({"rows": {1970: "300,400,500"}}, {}, "out of order"),
        ({"header": "year,discharge_cfs,lower,upper"}, {}, "only one of"),
        ({"header": "year,peak_va"}, {}, 'Set unit = "cfs"'),
        ({"header": "year,peak_stage"}, {}, "no column for discharge"),
        ({"rows": dict.fromkeys(range(1969, 2010))}, {}, "has 9 gauged peaks"),
        ({"rows": {1900: "900,,,7"}}, PERIOD, "year 1900: its historic peak of 900 m³/s is under"),
        ({}, {"low_outlier_threshold": 782}, "has 3 different measured peaks"),
    ],
)
def test_bad_records_are_explained(tmp_path, files, keys, words):
    with pytest.raises(georisk.InputError, match=words):
        fitted(write(tmp_path, **files), **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rating": None}, "no rating"),
        ({"flows": None, "rating": None, "record": "a.csv", "distribution": "lp3"}, "depends on its datum"),
        ({"regional_skew": 0.0}, "both regional_skew and regional_skew_mse"),
        ({"distribution": "gev", "low_outlier_threshold": 0}, "only goes with flows and"),
        ({"detrend": True}, "detrend goes with a record"),
        ({"perception_thresholds": [{"years": [1950, 1900], "discharge": 1}]}, "not a period"),
        ({"perception_thresholds": PERIOD["perception_thresholds"] * 2}, "overlap"),
    ],
)
def test_bad_keys_are_explained(keys, words):
    with pytest.raises(ValueError, match=words):
        WaterLevelsSpec(**RIVER | keys)


def test_usgs_codes_become_intervals(tmp_path):
    rows = [("1897-03-00", 25000, "7"), ("1930-11-02", 900, "4"), ("1932-02-01", 9100, "2,8")]
    header = "agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\n5s\t15s\t10d\t8s\t33s\n"
    (tmp_path / "peak.rdb").write_text(header + "".join("USGS\t1\t{}\t{}\t{}\n".format(*row) for row in rows))
    peaks = read_peak_flows(Files([tmp_path]).open(FileSpec(path="peak.rdb"), "flows"))
    assert peaks.index.tolist() == [1897, 1931, 1932] and "7" in peaks["codes"][1897]
    ends = peaks[["lower", "upper"]].to_numpy() / CFS
    assert ends == pytest.approx(np.array([[25000, 25000], [0, 900], [9100, np.inf]]))


@pytest.mark.slow
def test_flows_lead_to_a_run_through_each_reachs_rating(tmp_path):
    rating = "reach,discharge_m3s,level_m\nNorth,0,0\nNorth,20000,40\nSea wall,0,1\nSea wall,20000,21\n"
    write(tmp_path, HISTORIC, rating=rating)
    results = georisk.run(write_town(tmp_path, {"stage": 0.0}, hazard={"water_levels": [RIVER | PERIOD]}))
    flood = 1612.9  # PeakFQ
    expected = {"North": flood / 500, "Sea wall": 1 + flood / 1000}
    levels = results.table("return_levels").query("return_period == 100").set_index("reach")
    assert levels["level_m"].to_dict() == pytest.approx(expected, rel=1e-3)
    loads = results.table("hazard_levels").set_index("reach")
    assert loads["level_100_m"].to_dict() == pytest.approx(expected, rel=0.02)
    river = results.summary["hazard"]["river"]
    assert river["discharge_m3s"]["100"] == pytest.approx(flood, rel=1e-3)
    assert river["reaches"]["North"]["upper_level_m"]["100"] == pytest.approx(2518.7 / 500, rel=0.05)
    assert river["goodness_of_fit"]["lp3"]["used"] and not river["goodness_of_fit"]["lp3"]["rejected"]
    assert results.table("peak_flows")["kind"].value_counts().to_dict() == {"gauged": 50, "historic": 3}
    assert results.table("flow_statistics")["station_skew"][0] == pytest.approx(0.38335, abs=1e-4)
    assert "upper_discharge_m3s" in results.table("return_discharges")
    assert "a mean of 2.5138" in (results.folder / "report.html").read_text("utf-8")
    assert "From 1880 to 1959" in " ".join(results.summary["assumptions"])


@pytest.mark.realdata
def test_moose_river_as_published(tmp_path):
    path = str(DATA / "flow_records" / "b17c_moose_river.csv")
    fit, _ = fitted(write(tmp_path), flows=path, regional_skew=0.44, regional_skew_mse=0.078)
    assert moments(fit, CFS)[:2] == pytest.approx([3.32862, 0.14029], abs=1e-5)
    assert fit.facts["station_skew"] == pytest.approx(0.39663, abs=1e-5)
    assert fit.facts["weighted_skew"] == pytest.approx(0.421, abs=5e-4)
    assert floods(fit, 10, 100, 500)[:, 0] / CFS == pytest.approx([3262, 4984, 6373], rel=5e-4)
    assert floods(fit, 100)[0, 1:] / CFS == pytest.approx([4286, 6352], rel=0.01)  # PeakFQ


@pytest.mark.realdata
def test_orestimba_creek_as_published(tmp_path):
    path = DATA / "flow_records" / "b17c_orestimba_creek.csv"
    pd.read_csv(path).set_axis(["WY", "Q"], axis=1).to_csv(tmp_path / "renamed.csv", index=False)
    renamed = {"path": "renamed.csv", "unit": "cfs", "fields": {"year": "WY", "discharge": "Q"}}
    for flows in (str(path), renamed):
        fit, _ = fitted(write(tmp_path), flows=flows)
        assert fit.facts["low_outliers"] == 30
        assert fit.facts["low_outlier_threshold_m3s"] / CFS == pytest.approx(782)
        assert moments(fit, CFS) == pytest.approx([3.02266, 0.68209, -0.92911], abs=1e-5)
        assert floods(fit, 100)[0, 0] / CFS == pytest.approx(13_824, rel=1e-4)
        assert floods(fit, 100)[0, 1:] / CFS == pytest.approx([10_290, 23_364], rel=0.05)  # PeakFQ
