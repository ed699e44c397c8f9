"""A storm set: each storm's rate and rain, and the water outside each reach."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.series import Series
from georisk.formats.files import Files, InputFile
from georisk.formats.missing import FAR_FROM_ZERO, find_stray_zeros
from georisk.formats.names import respelt
from georisk.formats.tables.columns import FRACTION, ID, Column, read_columns
from georisk.formats.tables.series import lost_readings
from georisk.formats.tables.text import TIME_NAMES
from georisk.study.hazard import HazardSpec
from georisk.study.hazard_source import HURRICANES, TABLED
from georisk.study.quantities import LENGTH, TIME

HEAVIEST_RAIN = 3.0  # m in one storm
HIGHEST_RATE = 10  # times a year that one storm may come
# The log standard deviation of a surge that comes from the scatter in Holland's B (IPET 2006, appendix 11).
HOLLAND_B_SCATTER = 0.15


@dataclass(frozen=True)
class StormSet:
    """Storms with their rates, and the hydrograph that each raises outside each reach.

    A field is by storm unless it says otherwise. The hydrographs lie end to end in `times`, `levels` and
    `waves`: all the reaches of the first storm, then those of the second, and so on.
    """

    names: list[str]
    rates: FloatArray  # a year
    causes: list[str]  # the source of hazard that each comes from
    categories: list[str]  # as the study gives them, or ""
    has_surge_error: BoolArray  # whether IPET's surge error applies
    surge_scatter: FloatArray  # the log standard deviation of that error's factor on the rise
    rain_scatter: FloatArray  # the log standard deviation of a factor on the rain
    rain: FloatArray  # [storm, subbasin], in m
    starts: IntArray  # [storm * reaches + reach]: where its hydrograph begins; one more ends the last
    times: FloatArray  # s
    levels: FloatArray  # m
    waves: FloatArray  # rows of significant height in m and period in s; empty if there are none
    peaks: FloatArray  # [storm, reach]; NaN where the storm does not load the reach
    still: FloatArray  # [storm, reach]: the level from which the surge's rise is measured
    copies: int = 1  # of the hazard's storms, one after the other, which share their rates out
    # [storm, subbasin, 3]: on a floodplain, the peak level, and the lowest and the highest ground on which it
    # rises rapidly. NaN elsewhere, and empty if there is no floodplain.
    open_water: FloatArray = field(default_factory=lambda: np.zeros((0, 0, 3)))

    @property
    def modelled(self) -> BoolArray:
        """Which storms come from a surge model, and not from a frequency curve."""
        return np.isin(self.causes, (TABLED, HURRICANES))

    def scaled(self, factors: FloatArray) -> "StormSet":
        """The storms with each one's rise above still water multiplied by its factor.

        A level h becomes h + (f - 1) (h - h0), where f is the factor and h0 is `still`. Levels are in m.
        """
        lengths = np.diff(self.starts)
        gains = np.broadcast_to(factors[:, None] - 1, self.peaks.shape)
        rises = self.levels - np.repeat(self.still.ravel(), lengths)
        levels = (self.levels + np.repeat(gains.ravel(), lengths) * rises).astype(self.levels.dtype)
        peaks = self.peaks + gains * (self.peaks - self.still)
        return replace(self, levels=levels, peaks=peaks)

    def hydrograph(self, storm: int, reach: int) -> Series:
        """The level outside one reach in one storm. It is empty if the storm does not load the reach."""
        number = storm * self.peaks.shape[1] + reach
        rows = slice(self.starts[number], self.starts[number + 1])
        return Series(self.times[rows].astype(float), self.levels[rows].astype(float))


def starting_levels(starts: IntArray, levels: FloatArray) -> FloatArray:
    """The level from which each hydrograph rises, or NaN where there is none. The arrays are a `StormSet`'s.

    That is its first level, unless the record starts late. One that starts nearer to its peak than to its
    last level gives its lowest. The rule is our own.
    """
    has_rows = np.diff(starts) > 0
    starting = np.full(len(has_rows), np.nan)
    if has_rows.any():
        first_rows = starts[:-1][has_rows]
        last_rows = starts[1:][has_rows] - 1
        first = levels[first_rows]
        still_to_rise = np.maximum.reduceat(levels, first_rows) - first
        above_end = np.maximum(first - levels[last_rows], 0)
        lowest = np.minimum.reduceat(levels, first_rows)
        starting[has_rows] = np.where(still_to_rise <= above_end, lowest, first)
    return starting


def _indices_of(
    file: InputFile, ids: pd.Series, known: list[str], noun: str, skipped: frozenset[str] = frozenset()
) -> IntArray:
    """The index in `known` of each id in a categorical column, or -1 for one that is to be `skipped`."""
    names = pd.Index(respelt(ids.cat.categories, [*known, *skipped]))
    index_of_name = pd.Index(known).get_indexer(names).astype(np.int32)
    is_used = np.bincount(ids.cat.codes, minlength=len(names)) > 0
    unknown = [name for name in names[is_used & (index_of_name < 0)] if name not in skipped]
    if unknown:
        raise file.error(
            f"names the {noun} {quoted(unknown)}, which the study lacks. {suggest(unknown[0], known)}"
        )
    return index_of_name[ids.cat.codes]


def refuse_repeated_storms(file: InputFile, names: pd.Series) -> None:
    """Raises the file's error if a table that should have one row for each storm names one twice."""
    repeated = names[names.duplicated()]
    if repeated.size:
        raise file.error(f"lists the storm {quoted(repeated.unique())} twice. Give each one row.")


def _check_rain(file: InputFile, table: pd.DataFrame) -> None:
    wrong = table[~table["rain"].between(0, HEAVIEST_RAIN)]
    if len(wrong):
        raise file.error(
            f"its rain is {wrong['rain'].iloc[0]:g} m. If that is another unit, head the column rain_mm or "
            "rain_in.",
            f'storm "{wrong["storm"].iloc[0]}"',
        )


def _check_rates(file: InputFile, storms: pd.DataFrame) -> None:
    """Refuses a rate that is out of range, and a table whose rates are all 0."""
    wrong = storms[~storms["rate"].between(0, HIGHEST_RATE)]
    if len(wrong):
        storm = wrong.iloc[0]
    elif not storms["rate"].any():
        storm = storms.iloc[0]
    else:
        return
    raise file.error(
        f"its rate is {storm['rate']:g}. Give storms a year, such as 0.01 or 1/100.",
        f'storm "{storm["storm"]}"',
    )


def _read_storms(file: InputFile) -> pd.DataFrame:
    """The table of storms: storm and rate, and any of category and rain."""
    columns = {
        "storm": Column(ID, ["id", "run"]),
        "rate": Column(FRACTION),
        "category": Column(ID, required=False),
        "rain": Column(LENGTH, required=False),
    }
    storms = read_columns(file, columns)
    refuse_repeated_storms(file, storms["storm"])
    last_name = str(storms["storm"].iloc[-1])
    if last_name.lower() in ("total", "sum"):
        raise file.error(f'ends in the row "{last_name}", which would count every storm twice. Delete it.')
    _check_rates(file, storms)
    if "rain" in storms:
        _check_rain(file, storms)
    file.understood(f"{len(storms):,} storms, {storms['rate'].sum():.3g} a year in all")
    return storms


def _without_lost_readings(
    starts: IntArray, table: pd.DataFrame, datum_offset: float, file: InputFile
) -> tuple[IntArray, pd.DataFrame]:
    """The hydrographs' starts and rows, without the rows whose level of 0 is a lost reading."""
    levels = table["level"].to_numpy()
    zero = levels.dtype.type(datum_offset)  # the file's 0, on the study's datum
    # Only a hydrograph that jumps from 0 to a level far from it can have lost a reading.
    is_zero = levels == zero
    jumps = np.flatnonzero(is_zero[1:] != is_zero[:-1])
    jumps = jumps[np.abs(levels[jumps + 1] - levels[jumps]) > FAR_FROM_ZERO]
    rows_at_jumps = np.append(jumps, jumps + 1)
    suspects = np.unique(np.searchsorted(starts, rows_at_jumps, "right") - 1)
    is_stray = np.zeros(len(levels), bool)
    for hydrograph in suspects:
        rows = slice(starts[hydrograph], starts[hydrograph + 1])
        is_stray[rows] = find_stray_zeros(levels[rows] - zero)
    if not is_stray.any():
        return starts, table
    is_lost = lost_readings(is_stray, starts, file)
    lost_before_row = np.append(0, np.cumsum(is_lost))
    return starts - lost_before_row[starts], table[~is_lost]


def _read_hydrographs(
    file: InputFile, storms: list[str], reaches: list[str], left_out: frozenset[str]
) -> tuple[IntArray, pd.DataFrame]:
    """`StormSet.starts`, and the rows of time, level and any waves in the order that it describes."""
    columns = {
        "storm": Column(ID, ["run"]),
        "reach": Column(ID),
        "time": Column(TIME, TIME_NAMES),
        "level": Column(LENGTH, ["stage", "water[_ ]level", "surge"], heights=True),
        "wave_height": Column(LENGTH, ["wave height", "hs"], required=False),
        "wave_period": Column("number", ["wave period", "tp"], required=False),
    }
    table = read_columns(file, columns)
    datum_offset = table.attrs["offsets"]["level"]
    waves = [name for name in ("wave_height", "wave_period") if name in table]
    if len(waves) == 1 or any((table[name] < 0).any() for name in waves):
        raise file.error("needs both wave_height and wave_period, of 0 or more, or neither.")

    # Each row's hydrograph is numbered as in `StormSet.starts`, or -1 if its reach is left out.
    reach = _indices_of(file, table.pop("reach"), reaches, "reach", left_out)
    hydrograph = _indices_of(file, table.pop("storm"), storms, "storm") * len(reaches) + reach
    hydrograph[reach < 0] = -1
    times = table["time"].to_numpy()
    if not _is_sorted(hydrograph, times):  # Most tables are, and sorting millions of rows is slow.
        order = np.lexsort((times, hydrograph))
        hydrograph = hydrograph[order]
        times = times[order]
        table = table.take(order)
    starts = np.searchsorted(hydrograph, np.arange(len(storms) * len(reaches) + 1, dtype=hydrograph.dtype))

    def refuse(faulty_hydrographs: IntArray, fault: str) -> None:
        if len(faulty_hydrographs):
            storm_index, reach_index = divmod(faulty_hydrographs[0], len(reaches))
            raise file.error(fault, f'storm "{storms[storm_index]}", reach "{reaches[reach_index]}"')

    repeats_time = (hydrograph[1:] == hydrograph[:-1]) & (times[1:] == times[:-1]) & (hydrograph[1:] >= 0)
    refuse(hydrograph[1:][repeats_time], "has the same time twice. Give each time once.")
    refuse(np.flatnonzero(np.diff(starts) == 1), "has a single row. A hydrograph needs two or more.")
    first_kept = starts[0]  # The rows of the reaches that are left out come first.
    return _without_lost_readings(starts - first_kept, table[first_kept:], datum_offset, file)


def _is_sorted(hydrograph: IntArray, times: FloatArray) -> bool:
    if (hydrograph[1:] < hydrograph[:-1]).any():
        return False
    goes_back_in_time = (hydrograph[1:] == hydrograph[:-1]) & (times[1:] < times[:-1])
    return not goes_back_in_time.any()


def _peak_levels(starts: IntArray, levels: FloatArray) -> FloatArray:
    """The highest level of each hydrograph, or NaN where there is none."""
    has_rows = np.diff(starts) > 0
    peaks = np.full(len(has_rows), np.nan)
    if has_rows.any():
        peaks[has_rows] = np.maximum.reduceat(levels, starts[:-1][has_rows])
    return peaks


def _warn_of_missing_hydrographs(
    file: InputFile, spec: HazardSpec, is_loaded: BoolArray, storms: list[str], reaches: list[str]
) -> None:
    """`is_loaded` is [storm, reach]. A reach that has no hydrographs at all may be for another source."""
    is_ever_loaded = is_loaded.any(axis=0)
    if not (is_ever_loaded.all() or spec.sources):
        never_loaded = np.array(reaches)[~is_ever_loaded]
        file.warn(f"has no hydrograph for the reach {quoted(never_loaded)}, so no storm loads it.")
    missing = np.argwhere(~is_loaded & is_ever_loaded)
    if len(missing):
        storm, reach = missing[0]
        file.warn(
            f'lacks {len(missing):,} hydrographs, the first for storm "{storms[storm]}" at reach '
            f'"{reaches[reach]}". Those reaches are not loaded in those storms.'
        )


def _read_rain(spec: HazardSpec, files: Files, storms: pd.DataFrame, subbasins: list[str]) -> FloatArray:
    """The rain in m as [storm, subbasin]: from hazard.rain, or else the storm's own, or else 0."""
    rain = np.outer(storms.get("rain", np.zeros(len(storms))), np.ones(len(subbasins)))
    if spec.rain:
        file = files.open(spec.rain, "hazard.rain")
        columns = {"storm": Column(ID), "subbasin": Column(ID), "rain": Column(LENGTH, ["depth"])}
        table = read_columns(file, columns)
        _check_rain(file, table)
        storm = _indices_of(file, table["storm"], list(storms["storm"]), "storm")
        subbasin = _indices_of(file, table["subbasin"], subbasins, "subbasin")
        rain[storm, subbasin] = table["rain"]
    return rain


def _waves(table: pd.DataFrame) -> FloatArray:
    if "wave_height" not in table:
        return np.zeros((0, 2), np.float32)
    return table[["wave_height", "wave_period"]].to_numpy(np.float32)


def read_storm_set(
    spec: HazardSpec,
    files: Files,
    reaches: list[str],
    left_out: frozenset[str],
    subbasins: list[str],
    sea_level: float | None,
) -> StormSet:
    """The storms that a study gives as tables, for the reaches and the subbasins with these ids.

    `left_out` are reaches that lie far from the study area, whose hydrographs are passed over. `sea_level` is
    still water in m. If it is None, each hydrograph's starting level stands for it.
    """
    assert spec.storms and spec.hydrographs
    storms = _read_storms(files.open(spec.storms, "hazard.storms"))
    names = list(storms["storm"])
    file = files.open(spec.hydrographs, "hazard.hydrographs")
    starts, table = _read_hydrographs(file, names, reaches, left_out)
    levels = table["level"].to_numpy()
    peaks = _peak_levels(starts, levels).reshape(len(names), len(reaches))
    is_loaded = np.isfinite(peaks)
    _warn_of_missing_hydrographs(file, spec, is_loaded, names, reaches)
    file.understood(f"{len(table):,} rows, up to {levels.max():.4g} m")

    if sea_level is None:
        still = starting_levels(starts, levels).reshape(peaks.shape)
    else:
        still = np.where(is_loaded, sea_level, np.nan)
    has_surge_error = np.full(len(names), spec.surge_error == "ipet")
    return StormSet(
        names=names,
        rates=storms["rate"].to_numpy(),
        causes=[TABLED] * len(names),
        categories=list(storms.get("category", [""] * len(names))),
        has_surge_error=has_surge_error,
        surge_scatter=HOLLAND_B_SCATTER * has_surge_error,
        rain_scatter=np.zeros(len(names)),
        rain=_read_rain(spec, files, storms, subbasins),
        starts=starts,
        times=table["time"].to_numpy(),
        levels=levels,
        waves=_waves(table),
        peaks=peaks,
        still=still,
    )
