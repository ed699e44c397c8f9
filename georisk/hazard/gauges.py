"""A frequency curve from a gauge's record of levels or of peak flows, or from levels by return period."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import linregress

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.core.series import CurvePoints
from georisk.formats.files import Files, InputFile
from georisk.formats.gauges.levels import read_record
from georisk.hazard.annual_maxima import annual_maxima, report_far_maxima, report_gaps
from georisk.hazard.candidates import (
    Candidate,
    candidate_table,
    record_candidates,
    record_faults,
    return_level_candidates,
    return_level_faults,
)
from georisk.hazard.flows import fit_flows
from georisk.hazard.frequency import FrequencyCurve, extrapolate_linearly, fit_maxima, fit_return_levels
from georisk.hazard.ratings import EVERYWHERE, check_ratings_cover_record
from georisk.inputs.curves import read_ratings, read_return_levels
from georisk.study.curve_sources import WaterLevelsSpec
from georisk.study.values import FileSpec

TREND_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Fit:
    """The frequency curve of one of [[hazard.water_levels]], with the data that it rests on."""

    curve: FrequencyCurve
    points: pd.DataFrame  # that were fitted: return_period and level_m, or the table of peak flows
    facts: dict[str, float | str]  # for the summary
    # For a record of levels: year, maximum_m, share_recorded, used and fitted_m.
    years: pd.DataFrame = field(default_factory=pd.DataFrame)
    # With these, by reach or under EVERYWHERE, the curve is of discharge and not of level.
    ratings: dict[str, CurvePoints] = field(default_factory=dict)
    candidates: dict[str, Candidate] = field(default_factory=dict)  # by distribution, the one used among them

    @property
    def distribution(self) -> str:
        """The name of the distribution that is used, or "as given"."""
        return str(self.facts["distribution"])

    def levels(self) -> dict[str, FrequencyCurve]:
        """The curves of water level, by reach or under EVERYWHERE."""
        if not self.ratings:
            return {EVERYWHERE: self.curve}
        return {
            reach: self.curve.through(partial(extrapolate_linearly, xs=flows, ys=levels))
            for reach, (flows, levels) in self.ratings.items()
        }

    def candidate_table(self) -> pd.DataFrame:
        """A row for each candidate, with how well it fits."""
        column = "discharge_100_m3s" if self.ratings else "level_100_m"
        return candidate_table(self.candidates, self.distribution, column)


def _gringorten_periods(count: int) -> FloatArray:
    """The return periods in years at which n maxima are drawn, from the lowest (Gringorten 1963).

    The i-th highest has T = (n + 0.12) / (i − 0.44).
    """
    return (count + 0.12) / (np.arange(count, 0, -1) - 0.44)


def _maxima_to_fit(
    used: pd.DataFrame, spec: WaterLevelsSpec, base_year: int | None, file: InputFile
) -> tuple[pd.Series, float]:
    """The maxima, and their least-squares trend in m a year.

    With `detrend`, they are brought along it to the base year, or else to the record's last year.
    """
    trend = linregress(used["year"], used["maximum_m"])
    maxima = used["maximum_m"]
    if spec.detrend:
        present = base_year or int(used["year"].max())
        maxima = maxima + trend.slope * (present - used["year"])
        file.assume(
            f'The maxima of "{spec.name}" are brought to {present} along their trend of '
            f"{1000 * trend.slope:.1f} mm a year."
        )
    elif trend.pvalue < TREND_SIGNIFICANCE:
        file.warn(
            f"its maxima change by {1000 * trend.slope:.1f} mm a year, beyond chance. Consider "
            "detrend = true."
        )
    return maxima, trend.slope


def _fit_level_record(spec: WaterLevelsSpec, file: InputFile, base_year: int | None) -> Fit:
    years = annual_maxima(read_record(file), spec.first_month)
    report_gaps(years, file)
    used = years[years["used"]]
    if used["maximum_m"].nunique() < 3:
        raise file.error(
            "has the same maximum nearly every year, so nothing can be fitted. Check its levels."
        )
    years["fitted_m"], trend = _maxima_to_fit(used, spec, base_year, file)
    maxima = np.sort(years["fitted_m"].dropna())
    distribution = spec.distribution or "gumbel"
    candidates = record_candidates(maxima)
    far_years = report_far_maxima(used, file)
    for fault in record_faults(candidates, distribution, maxima, "level", far_years=far_years):
        file.warn(fault)
    return Fit(
        curve=fit_maxima(maxima, distribution == "gev"),
        points=pd.DataFrame({"return_period": _gringorten_periods(len(maxima)), "level_m": maxima}),
        facts={"distribution": distribution, "years": len(maxima), "trend_m": trend},
        years=years,
        candidates=candidates,
    )


def _fit_flow_record(spec: WaterLevelsSpec, flows_file: InputFile, rating_file: InputFile) -> Fit:
    ratings = read_ratings(rating_file)
    fit = fit_flows(spec, flows_file)
    check_ratings_cover_record(ratings, fit.curve, rating_file, flows_file)
    flows_file.assume(
        f'The rating of "{spec.name}" is taken as exact, so only the discharge has a sampling error.'
    )
    return Fit(fit.curve, fit.peaks, fit.facts, ratings=ratings, candidates=fit.candidates)


def _fit_given_levels(
    spec: WaterLevelsSpec, levels_by_period: dict[float, float], label: str, diagnostics: Diagnostics
) -> Fit:
    periods, levels = np.array(sorted(levels_by_period.items())).reshape(-1, 2).T
    fewest = 3 if spec.distribution == "gev" else 2
    if len(periods) < fewest or (np.diff(levels) <= 0).any():
        raise InputError(
            f"{label}: needs {fewest} or more levels, each higher than that of the shorter period."
        )
    if periods[0] <= 1:
        raise InputError(
            f"{label}: has a return period of {periods[0]:g} years. Give 1 over the chance a year, above 1."
        )
    curve = fit_return_levels(periods, levels, spec.distribution, spec.years)
    points = pd.DataFrame({"return_period": periods, "level_m": levels})
    diagnostics.assume(
        f'Beyond {periods[-1]:,g} years, the levels of "{spec.name}" are extrapolated. So are those of '
        f"floods commoner than once in {periods[0]:,g} years."
    )
    if not spec.distribution:
        return Fit(curve, points, {"distribution": "as given"})
    candidates = return_level_candidates(periods, levels)
    for fault in return_level_faults(candidates, spec.distribution, periods):
        diagnostics.warn(f"{label}: {fault}")
    return Fit(curve, points, {"distribution": spec.distribution}, candidates=candidates)


def fit_water_levels(spec: WaterLevelsSpec, files: Files, base_year: int | None) -> Fit:
    """Reads and fits whichever data the source gives. A detrended record is brought to `base_year`."""
    key = f'water levels "{spec.name}"'
    if spec.record:
        return _fit_level_record(spec, files.open(spec.record, f"{key}, record"), base_year)
    if spec.flows and spec.rating:
        flows_file = files.open(spec.flows, f"{key}, flows")
        return _fit_flow_record(spec, flows_file, files.open(spec.rating, f"{key}, rating"))
    if isinstance(spec.return_levels, FileSpec):
        levels = read_return_levels(files.open(spec.return_levels, f"{key}, return_levels"))
        return _fit_given_levels(spec, levels, spec.return_levels.path, files.diagnostics)
    return _fit_given_levels(spec, spec.return_levels or {}, f"{key}, return_levels", files.diagnostics)
