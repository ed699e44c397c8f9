"""Which one of a site's series of water levels is read. Series are never mixed."""

import math

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.crs.datums import same_datum
from georisk.formats.files import InputFile
from georisk.formats.gauges.usgs.choice import Candidates, SeriesId, ask_which, series_at_one_site
from georisk.formats.gauges.usgs.codes import GAUGE_HEIGHT, LEVELS, TIDAL_ELEVATION
from georisk.study.quantities import LENGTH, unit_factor

HIGHER_HIGH_TIDE = "00021"
# The statistics that keep a day's peak, best first: maximum, instantaneous, and higher high tide.
WITH_PEAKS = ("00001", "", "00000", "00011", HIGHER_HIGH_TIDE)
MEAN = "00003"
LOWS = ("00002", "00022", "00023", "00024")  # minimum, and the tides under the day's highest
SAME_ZERO = 0.03  # m, within which datum_offset is the gauge's zero that the file's elevations show
ROUNDING = 0.02  # of the file's unit, by which two statistics of one sensor may cross
WELL_UNDER = 0.5  # of the file's unit; a daily peak so far under another is from another sensor


def _with_parameters(candidates: Candidates, parameters: list[str]) -> Candidates:
    return {series: rows for series, rows in candidates.items() if series.parameter in parameters}


def _highest_by_time(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("year" if "year" in rows else "time")["value"].max()


def _gauge_zero(heights: Candidates, elevations: Candidates) -> float:
    """The elevation in m of the gauge's zero: the median of elevation less gauge height.

    It is NaN if the two were never read together.
    """
    differences = [
        (_highest_by_time(elevation_rows) - _highest_by_time(height_rows)).dropna()
        for height, height_rows in heights.items()
        for elevation, elevation_rows in elevations.items()
        if height.statistic == elevation.statistic
    ]
    if not differences:
        return math.nan
    zero_in_feet = float(pd.concat(differences).median())
    return zero_in_feet * unit_factor("ft", LENGTH)


def _check_offset(file: InputFile, heights: Candidates, elevations: Candidates, offset: float) -> None:
    """An offset is either the height of the gauge's zero, or a shift between two datums."""
    zero = _gauge_zero(heights, elevations)
    if math.isnan(zero) or abs(offset - zero) <= SAME_ZERO:
        return
    fault = f"its elevations put the gauge's zero at {zero:.2f} m, but datum_offset is {offset:g} m"
    if abs(offset) < abs(offset - zero):
        raise ask_which(file, heights | elevations, f"{fault}, which could be meant for any of these")
    file.warn(f"{fault}, which was added to the gauge heights. Check that their datums differ by so much.")


def _best_elevations(file: InputFile, elevations: Candidates) -> Candidates:
    """The elevations on the study's datum, or else on NAVD88, or else all.

    A tidal elevation is an estuary's, smoothed, so it is the last choice.
    """
    parameters = list(dict.fromkeys(series.parameter for series in elevations))
    study_datum = file.files.datum if file.spec.datum_offset is None else None
    for datum in filter(None, [study_datum, "NAVD88"]):
        if on_datum := [code for code in parameters if same_datum(LEVELS[code].datum or "", datum)]:
            parameters = on_datum
            break
    unsmoothed = [code for code in parameters if code != TIDAL_ELEVATION]
    return _with_parameters(elevations, unsmoothed or parameters)


def _one_kind_of_level(file: InputFile, candidates: Candidates, needs_datum: bool) -> Candidates:
    """Gauge heights if the study gives their zero, and otherwise elevations."""
    heights = _with_parameters(candidates, [GAUGE_HEIGHT])
    elevations = {series: rows for series, rows in candidates.items() if series not in heights}
    if not elevations or (heights and not needs_datum):
        return heights
    best = _best_elevations(file, elevations)
    offset = file.spec.datum_offset
    if offset is None or not needs_datum:
        return best
    if heights:
        _check_offset(file, heights, best, offset)
        return heights
    if len({LEVELS[series.parameter].datum for series in elevations}) > 1:
        file.warn(
            "has elevations above two datums, and datum_offset was added to those above NAVD88. To choose "
            f"the others, set layer on {file.key} to their parameter code."
        )
    return best


def _statistic_rank(series: SeriesId) -> int:
    """How well a series' statistic keeps the peaks, with 0 for the best."""
    order = [*WITH_PEAKS, MEAN]
    if series.statistic in order:
        return order.index(series.statistic)
    return len(order) + 1 if series.statistic in LOWS else len(order)


def _daily_highs(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(rows["time"].dt.floor("D"))["value"].max().asfreq("D")


def _is_continuous(rows: pd.DataFrame) -> bool:
    return bool(rows["time"].nunique() > rows["time"].dt.floor("D").nunique())


def _mostly_exceeds(differences: pd.Series, limit: float) -> bool:
    """Whether over half of the differences that are known exceed the limit."""
    exceeds = differences.dropna() > limit
    return bool(exceeds.mean() > 0.5)


def _disagree(best: pd.DataFrame, other: pd.DataFrame, statistic: str) -> bool:
    """Whether on most days the other series is over the best, or is a day's peak too and well under it."""
    if "time" not in best:
        return True
    # Daily values go by the local day and continuous ones by UTC, so the days on each side count too.
    days = 3 if _is_continuous(best) or _is_continuous(other) else 1
    nearby = _daily_highs(best).rolling(days, center=True, min_periods=1)
    highs = _daily_highs(other)
    if _mostly_exceeds(highs - nearby.max(), ROUNDING):
        return True
    has_peaks = statistic == HIGHER_HIGH_TIDE or _is_continuous(other)
    return has_peaks and _mostly_exceeds(nearby.min() - highs, WELL_UNDER)


def _are_one_sensor(candidates: Candidates, best: SeriesId) -> bool:
    """Each statistic of a sensor has its own id, so only their descriptions and values tie them together."""
    if len(candidates) == 1:
        return True
    statistics = {series.statistic for series in candidates}
    kinds = {(series.parameter, series.description) for series in candidates}
    if len(statistics) < len(candidates) or len(kinds) > 1:
        return False
    others = [series for series in candidates if series != best]
    return not any(_disagree(candidates[best], candidates[series], series.statistic) for series in others)


def choose_levels(
    file: InputFile, readings: pd.DataFrame, needs_datum: bool
) -> tuple[SeriesId, pd.DataFrame]:
    """The one series of water levels to read, and its rows.

    If the choice is not clear, the user must make it.
    """
    levels = readings[readings["parameter"].isin(LEVELS)]
    if levels["value"].isna().all():
        measured = readings["parameter"][readings["value"].notna()].unique()
        instead = f", only the parameters {quoted(measured)}" if len(measured) else ""
        raise file.error(
            f"holds no water levels{instead}. Download gauge height or elevation: {', '.join(LEVELS)}."
        )
    at_site = series_at_one_site(file, levels)
    candidates = _one_kind_of_level(file, at_site, needs_datum)
    best = min(candidates, key=_statistic_rank)
    if not _are_one_sensor(candidates, best):
        in_order = sorted(candidates, key=_statistic_rank)
        raise ask_which(file, {series: candidates[series] for series in in_order})
    if best.statistic in LOWS:
        raise file.error(
            f"holds only the day's low levels (statistic {best.statistic}). Download the maximum, 00001."
        )
    if best.statistic not in WITH_PEAKS:
        kind = "daily means" if best.statistic == MEAN else f"daily values of the statistic {best.statistic}"
        file.warn(f"holds {kind}, which are lower than the peaks. Use the annual peaks if there are any.")
    file.understood(f"series {best.label}")
    if others := [series.name for series in at_site if series != best]:
        file.understood(f"series {quoted(others)} not used")
    return best, candidates[best]
