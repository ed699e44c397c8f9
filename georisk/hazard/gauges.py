"""A frequency curve from a gauge's record of levels or of peak flows, or from levels by return period."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import linregress

from georisk.core.errors import InputError
from georisk.core.series import CurvePoints
from georisk.formats.files import Files, InputFile
from georisk.formats.gauges.levels import read_record
from georisk.hazard.annual_maxima import annual_maxima, report_far_maxima, report_gaps
from georisk.hazard.candidates import (
    Candidate,
    record_candidates,
    record_faults,
    return_level_candidates,
    return_level_faults,
)
from georisk.hazard.flows import fit_flows
from georisk.hazard.frequency import FrequencyCurve, along, fit_maxima, fit_return_levels
from georisk.hazard.ratings import check_ratings
from georisk.inputs.curves import read_ratings, read_return_levels
from georisk.study.hazard import WaterLevelsSpec
from georisk.study.values import FileSpec


@dataclass(frozen=True)
class Fit:
    curve: FrequencyCurve
    points: pd.DataFrame  # that were fitted: return_period and level_m, or the table of peak flows
    years: pd.DataFrame  # of a record of levels: year, maximum_m, share_recorded, used and fitted_m
    facts: dict[str, float | str]
    # With these, by reach or under "" for all, the curve is of discharge and not of level.
    ratings: dict[str, CurvePoints] = field(default_factory=dict)
    candidates: dict[str, Candidate] = field(default_factory=dict)  # by distribution, the one used among them

    def levels(self) -> dict[str, FrequencyCurve]:
        """By reach, or under "" for all."""
        if not self.ratings:
            return {"": self.curve}
        return {
            reach: self.curve.through(partial(along, xs=flows, ys=levels))
            for reach, (flows, levels) in self.ratings.items()
        }


def _fit_record(spec: WaterLevelsSpec, file: InputFile, base_year: int | None) -> Fit:
    years = annual_maxima(read_record(file), spec.first_month)
    report_gaps(years, file)
    used = years[years["used"]]
    if used["maximum_m"].nunique() < 3:
        raise file.error(
            "has the same maximum nearly every year, so nothing can be fitted. Check its levels."
        )
    trend, present = linregress(used["year"], used["maximum_m"]), base_year or int(used["year"].max())
    if spec.detrend:
        file.assume(
            f'The maxima of "{spec.name}" are brought to {present} along their trend of '
            f"{1000 * trend.slope:.1f} mm a year."
        )
    elif trend.pvalue < 0.05:
        file.warn(
            f"its maxima change by {1000 * trend.slope:.1f} mm a year, beyond chance. Consider "
            "detrend = true."
        )
    years["fitted_m"] = used["maximum_m"] + spec.detrend * trend.slope * (present - used["year"])
    maxima, distribution = np.sort(years["fitted_m"].dropna()), spec.distribution or "gumbel"
    # Gringorten's (1963) plotting positions.
    periods = (len(maxima) + 0.12) / (np.arange(len(maxima), 0, -1) - 0.44)
    facts: dict[str, float | str] = {
        "distribution": distribution,
        "years": len(maxima),
        "trend_m": trend.slope,
    }
    points = pd.DataFrame({"return_period": periods, "level_m": maxima})
    candidates = record_candidates(maxima)
    far_years = report_far_maxima(used, file)
    for fault in record_faults(candidates, distribution, maxima, "level", far_years=far_years):
        file.warn(fault)
    return Fit(fit_maxima(maxima, distribution == "gev"), points, years, facts, candidates=candidates)


def _fit_flows(spec: WaterLevelsSpec, flows: InputFile, rating: InputFile) -> Fit:
    ratings = read_ratings(rating)
    fit = fit_flows(spec, flows)
    check_ratings(ratings, fit.curve, rating, flows)
    flows.assume(
        f'The rating of "{spec.name}" is taken as exact, so only the discharge has a sampling error.'
    )
    return Fit(fit.curve, fit.peaks, pd.DataFrame(), fit.facts, ratings, fit.candidates)


def fit_water_levels(spec: WaterLevelsSpec, files: Files, base_year: int | None) -> Fit:
    key, given = f'water levels "{spec.name}"', spec.return_levels
    if spec.record:
        return _fit_record(spec, files.open(spec.record, f"{key}, record"), base_year)
    if spec.flows and spec.rating:
        flows = files.open(spec.flows, f"{key}, flows")
        return _fit_flows(spec, flows, files.open(spec.rating, f"{key}, rating"))
    table = (
        read_return_levels(files.open(given, f"{key}, return_levels"))
        if isinstance(given, FileSpec)
        else given
    )
    periods, levels = np.array(sorted((table or {}).items())).reshape(-1, 2).T
    label, fewest = (
        given.path if isinstance(given, FileSpec) else f"{key}, return_levels",
        2 + (spec.distribution == "gev"),
    )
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
    files.diagnostics.assume(
        f'Beyond {periods[-1]:,g} years, the levels of "{spec.name}" are extrapolated. So are those of '
        f"floods commoner than once in {periods[0]:,g} years."
    )
    if not spec.distribution:
        return Fit(curve, points, pd.DataFrame(), {"distribution": "as given"})
    candidates = return_level_candidates(periods, levels)
    for fault in return_level_faults(candidates, spec.distribution, periods):
        files.diagnostics.warn(f"{label}: {fault}")
    return Fit(curve, points, pd.DataFrame(), {"distribution": spec.distribution}, candidates=candidates)
