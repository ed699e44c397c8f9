"""Whether a rating curve covers the discharges that it is asked to turn into levels.

A source's ratings are kept by reach or floodplain. Each is a pair of rising arrays: discharges in m³/s, and
levels in m.
"""

import numpy as np

from georisk.core.diagnostics import quoted
from georisk.core.series import CurvePoints
from georisk.formats.files import InputFile
from georisk.hazard.classes import Classes
from georisk.hazard.frequency import VARIATES, FrequencyCurve, chance, variate

EVERYWHERE = ""  # the key of the rating for all the places that have none of their own
RARE = 1e-4  # a year. A rating may end below a discharge this rare with no warning.
COMMON = 0.1  # of the years, whose peaks may lie under a rating's start with no warning
FAR_BEYOND = 15.0  # times the 100-year discharge. One in ft³/s that is read as m³/s is 35 times too long.


def _lacks_unit(file: InputFile) -> bool:
    return any("m3/s (no unit stated)" in reading for reading in file.record.read_as)


def check_ratings_cover_record(
    ratings: dict[str, CurvePoints], discharge: FrequencyCurve, file: InputFile, flows_file: InputFile
) -> None:
    """Warns of each rating that starts too high, ends too low or seems to be in another unit.

    `discharge` is the curve that was fitted to `flows_file`, and `file` holds the ratings.
    """
    unitless = [source.spec.path for source in (flows_file, file) if _lacks_unit(source)]
    ten_year, hundred_year = np.interp(variate([10, 100]), VARIATES, discharge.values)
    for reach, (flows, _) in ratings.items():
        feature = "" if reach == EVERYWHERE else f'reach "{reach}"'
        chance_over_start, chance_over_end = chance(np.interp(flows[[0, -1]], discharge.values, VARIATES))
        if unitless and not ten_year < flows[-1] < FAR_BEYOND * hundred_year:
            file.warn(
                f"ends at {flows[-1]:,.6g} m³/s, which does not fit a 100-year discharge of "
                f"{hundred_year:,.5g} m³/s. The discharge in {quoted(unitless)} has no unit, and was read as "
                "m³/s. Head that column discharge_cfs if it is in ft³/s, or else discharge_m3s.",
                feature,
            )
        if chance_over_end > RARE:
            file.warn(
                f"ends at {flows[-1]:,.6g} m³/s, the {1 / chance_over_end:,.0f}-year discharge. Beyond that "
                "its last slope is used. Extend it to rarer floods.",
                feature,
            )
        chance_under_start = 1 - chance_over_start
        if flows[0] > 0 and chance_under_start > COMMON:
            file.warn(
                f"starts at {flows[0]:,.6g} m³/s, above the peak of {chance_under_start:.0%} of years. Below "
                "that its first slope is used. Extend it to lower flows.",
                feature,
            )


def check_ratings_cover_classes(ratings: dict[str, CurvePoints], classes: Classes, file: InputFile) -> None:
    """Warns if a river's classes of discharge too often lie beyond the end of its shortest rating."""
    shortest_end = min(flows[-1] for flows, _ in ratings.values())
    rate_beyond = classes.rates[classes.values > shortest_end].sum()
    if rate_beyond > RARE:
        file.warn(
            f"ends below the {1 / rate_beyond:,.0f}-year discharge. Beyond that its last slope is used."
        )
