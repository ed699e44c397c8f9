"""Whether a rating curve covers the discharges that it is asked to turn into levels."""

import numpy as np

from georisk.core.diagnostics import quoted
from georisk.core.series import CurvePoints
from georisk.formats.files import InputFile
from georisk.hazard.frequency import VARIATES, FrequencyCurve, chance, variate

RARE = 1e-4  # a year. A rating may end above a discharge this rare with no warning.
COMMON = 0.1  # of the years, whose peaks may lie under a rating's start with no warning
FAR_BEYOND = 15.0  # times the 100-year discharge. One in ft³/s that is read as m³/s is 35 times too long.


def _lacks_unit(file: InputFile) -> bool:
    return any("m3/s (no unit stated)" in reading for reading in file.record.read_as)


def check_ratings(
    ratings: dict[str, CurvePoints], discharge: FrequencyCurve, file: InputFile, record: InputFile
) -> None:
    """`ratings` are by reach, or under "" for all. `file` is theirs, and `record` that of the flows."""
    unitless = [each.spec.path for each in (record, file) if _lacks_unit(each)]
    ten_year, hundred_year = np.interp(variate([10, 100]), VARIATES, discharge.values)
    for reach, (flows, _) in ratings.items():
        feature = reach and f'reach "{reach}"'
        above_start, above_end = chance(np.interp(flows[[0, -1]], discharge.values, VARIATES))
        if unitless and not ten_year < flows[-1] < FAR_BEYOND * hundred_year:
            file.warn(
                f"ends at {flows[-1]:,.6g} m³/s, which does not fit a 100-year discharge of "
                f"{hundred_year:,.5g} m³/s. The discharge in {quoted(unitless)} has no unit, and was read as "
                "m³/s. Head that column discharge_cfs if it is in ft³/s, or else discharge_m3s.",
                feature,
            )
        if above_end > RARE:
            file.warn(
                f"ends at {flows[-1]:,.6g} m³/s, the {1 / above_end:,.0f}-year discharge. Beyond that its "
                "last slope is used. Extend it to rarer floods.",
                feature,
            )
        if flows[0] > 0 and 1 - above_start > COMMON:
            file.warn(
                f"starts at {flows[0]:,.6g} m³/s, above the peak of {1 - above_start:.0%} of years. Below "
                "that its first slope is used. Extend it to lower flows.",
                feature,
            )
