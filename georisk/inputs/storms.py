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
from georisk.study.hazard import HURRICANES, TABLED, HazardSpec
from georisk.study.quantities import LENGTH, TIME

HEAVIEST_RAIN = 3.0  # m in one storm
HOLLAND_B_SCATTER = 0.15  # the log standard deviation that it gives a surge (IPET 2006, appendix 11)


@dataclass(frozen=True)
class StormSet:
    names: list[str]
    rates: FloatArray  # a year
    causes: list[str]
    categories: list[str]
    has_surge_error: BoolArray  # whether IPET's surge error applies
    surge_scatter: FloatArray  # the log standard deviation of that error's factor on the rise
    rain_scatter: FloatArray  # the log standard deviation of a factor on the rain
    rain: FloatArray  # [storm, subbasin], in m
    starts: IntArray  # [storm * reaches + reach]: where its hydrograph begins in the arrays below
    times: FloatArray
    levels: FloatArray
    waves: FloatArray  # rows of significant height and period; empty if there are none
    peaks: FloatArray  # [storm, reach]; NaN where the storm does not load the reach
    still: FloatArray  # [storm, reach]: the level from which the surge's rise is measured
    copies: int = 1  # of the hazard's storms, one after the other, which share their rates out
    # [storm, subbasin, 3]: on a floodplain, the peak level, and the lowest and the highest ground on which it
    # rises rapidly. NaN elsewhere, and empty if there is no floodplain.
    open_water: FloatArray = field(default_factory=lambda: np.zeros((0, 0, 3)))

    @property
    def modelled(self) -> BoolArray:
        """Those from a surge model, not from a frequency curve."""
        return np.isin(self.causes, (TABLED, HURRICANES))

    def scaled(self, factors: FloatArray) -> "StormSet":
        """With each storm's rise above still water multiplied."""
        rows = np.diff(self.starts)
        gains = np.broadcast_to(factors[:, None] - 1, self.peaks.shape)
        rise = self.levels - np.repeat(self.still.ravel(), rows)
        levels = (self.levels + np.repeat(gains.ravel(), rows) * rise).astype(self.levels.dtype)
        return replace(self, levels=levels, peaks=self.peaks + gains * (self.peaks - self.still))

    def hydrograph(self, storm: int, reach: int) -> Series:
        first, end = self.starts[storm * self.peaks.shape[1] + reach :][:2]
        return Series(self.times[first:end].astype(float), self.levels[first:end].astype(float))


def starting_levels(starts: IntArray, levels: FloatArray) -> FloatArray:
    """The level from which each hydrograph rises, or NaN where there is none.

    That is its first, unless the record starts late. One that starts nearer its peak than its end
    gives its lowest.
    """
    loaded = np.diff(starts) > 0
    firsts = starts[:-1][loaded]
    found = np.full(len(loaded), np.nan)
    if loaded.any():
        first, last = levels[firsts], levels[starts[1:][loaded] - 1]
        still_to_rise = np.maximum.reduceat(levels, firsts) - first
        starts_late = still_to_rise <= np.maximum(first - last, 0)
        found[loaded] = np.where(starts_late, np.minimum.reduceat(levels, firsts), first)
    return found


def _rows_of(
    file: InputFile, ids: pd.Series, known: list[str], noun: str, skipped: frozenset[str] = frozenset()
) -> IntArray:
    """Each id's place among the known ones, or -1 if it is one to pass over."""
    names = pd.Index(respelt(ids.cat.categories, [*known, *skipped]))
    places = pd.Index(known).get_indexer(names).astype(np.int32)
    used = np.bincount(ids.cat.codes, minlength=len(places)) > 0
    if unknown := [name for name in names[used & (places < 0)] if name not in skipped]:
        raise file.error(
            f"names the {noun} {quoted(unknown)}, which the study lacks. {suggest(unknown[0], known)}"
        )
    return places[ids.cat.codes]


def _check_rain(file: InputFile, table: pd.DataFrame) -> None:
    if len(wrong := table[~table["rain"].between(0, HEAVIEST_RAIN)]):
        fault = (
            f"its rain is {wrong['rain'].iloc[0]:g} m. If that is another unit, head the column "
            "rain_mm or rain_in."
        )
        raise file.error(fault, f'storm "{wrong["storm"].iloc[0]}"')


def _read_storms(file: InputFile) -> pd.DataFrame:
    columns = {
        "storm": Column(ID, ["id", "run"]),
        "rate": Column(FRACTION),
        "category": Column(ID, required=False),
        "rain": Column(LENGTH, required=False),
    }
    storms = read_columns(file, columns)
    if (twice := storms["storm"][storms["storm"].duplicated()]).size:
        raise file.error(f"lists the storm {quoted(twice.unique())} twice. Give each one row.")
    if (last := str(storms["storm"].iloc[-1])).lower() in ("total", "sum"):
        raise file.error(f'ends in the row "{last}", which would count every storm twice. Delete it.')
    if len(wrong := storms[~storms["rate"].between(0, 10)]) or not storms["rate"].any():
        row = (wrong if len(wrong) else storms).iloc[0]
        raise file.error(
            f"its rate is {row['rate']:g}. Give storms a year, such as 0.01 or 1/100.",
            f'storm "{row["storm"]}"',
        )
    if "rain" in storms:
        _check_rain(file, storms)
    file.understood(f"{len(storms):,} storms, {storms['rate'].sum():.3g} a year in all")
    return storms


def _without_lost_readings(
    starts: IntArray, table: pd.DataFrame, datum_offset: float, file: InputFile
) -> tuple[IntArray, pd.DataFrame]:
    levels = table["level"].to_numpy()
    zero = levels.dtype.type(datum_offset)
    # Only a hydrograph that jumps from 0 to a level far from it can have lost a reading.
    is_zero = levels == zero
    jumps = np.flatnonzero(is_zero[1:] != is_zero[:-1])
    jumps = jumps[np.abs(levels[jumps + 1] - levels[jumps]) > FAR_FROM_ZERO]
    is_lost = np.zeros(len(levels), bool)
    for hydrograph in np.unique(np.searchsorted(starts, np.append(jumps, jumps + 1), "right") - 1):
        rows = slice(starts[hydrograph], starts[hydrograph + 1])
        is_lost[rows] = find_stray_zeros(levels[rows] - zero)
    if not is_lost.any():
        return starts, table
    is_lost = lost_readings(is_lost, starts, file)
    return starts - np.append(0, np.cumsum(is_lost))[starts], table[~is_lost]


def _read_hydrographs(
    file: InputFile, storms: list[str], reaches: list[str], left_out: frozenset[str]
) -> tuple[IntArray, pd.DataFrame]:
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
    reach = _rows_of(file, table.pop("reach"), reaches, "reach", left_out)
    key = np.where(reach < 0, -1, _rows_of(file, table.pop("storm"), storms, "storm") * len(reaches) + reach)
    times = table["time"].to_numpy()
    if ((key[1:] < key[:-1]) | ((key[1:] == key[:-1]) & (times[1:] < times[:-1]))).any():
        order = np.lexsort((times, key))
        key, times, table = key[order], times[order], table.take(order)
    starts = np.searchsorted(key, np.arange(len(storms) * len(reaches) + 1, dtype=key.dtype))
    faults = {
        "has the same time twice. Give each time once.": key[1:][
            (key[1:] == key[:-1]) & (times[1:] == times[:-1]) & (key[1:] >= 0)
        ],
        "has a single row. A hydrograph needs two or more.": np.flatnonzero(np.diff(starts) == 1),
    }
    for fault, pairs in faults.items():
        if len(pairs):
            raise file.error(
                fault,
                f'storm "{storms[pairs[0] // len(reaches)]}", reach "{reaches[pairs[0] % len(reaches)]}"',
            )
    return _without_lost_readings(starts - starts[0], table[starts[0] :], datum_offset, file)


def read_storm_set(
    spec: HazardSpec,
    files: Files,
    reaches: list[str],
    left_out: frozenset[str],
    subbasins: list[str],
    sea_level: float | None,
) -> StormSet:
    """`left_out` are reaches that lie far from the study area, whose hydrographs are passed over."""
    assert spec.storms and spec.hydrographs
    storms = _read_storms(files.open(spec.storms, "hazard.storms"))
    names, file = list(storms["storm"]), files.open(spec.hydrographs, "hazard.hydrographs")
    starts, table = _read_hydrographs(file, names, reaches, left_out)
    levels, loaded = table["level"].to_numpy(), np.diff(starts) > 0
    peaks: FloatArray = np.full(loaded.shape, np.nan)
    if loaded.any():
        peaks[loaded] = np.maximum.reduceat(levels, starts[:-1][loaded])
    peaks = peaks.reshape(len(names), len(reaches))
    loaded = np.isfinite(peaks)
    ever = loaded.any(axis=0)
    if not (ever.all() or spec.hurricanes or spec.water_levels or spec.rivers):
        file.warn(
            f"has no hydrograph for the reach {quoted(np.array(reaches)[~ever])}, so no storm loads it."
        )
    if gaps := np.argwhere(~loaded & ever).tolist():
        first = f'storm "{names[gaps[0][0]]}" at reach "{reaches[gaps[0][1]]}"'
        file.warn(
            f"lacks {len(gaps):,} hydrographs, the first for {first}. Those reaches are not loaded in "
            "those storms."
        )
    file.understood(f"{len(table):,} rows, up to {levels.max():.4g} m")

    rain = np.outer(storms.get("rain", np.zeros(len(names))), np.ones(len(subbasins)))
    if spec.rain:
        file = files.open(spec.rain, "hazard.rain")
        given = read_columns(
            file, {"storm": Column(ID), "subbasin": Column(ID), "rain": Column(LENGTH, ["depth"])}
        )
        _check_rain(file, given)
        rain[
            _rows_of(file, given["storm"], names, "storm"),
            _rows_of(file, given["subbasin"], subbasins, "subbasin"),
        ] = given["rain"]
    waves = (
        table[["wave_height", "wave_period"]].to_numpy(np.float32)
        if "wave_height" in table
        else np.zeros((0, 2), np.float32)
    )
    categories = list(storms.get("category", [""] * len(names)))
    has_surge_error = np.full(len(names), spec.surge_error == "ipet")
    still = starting_levels(starts, levels).reshape(peaks.shape)
    return StormSet(
        names=names,
        rates=storms["rate"].to_numpy(),
        causes=[TABLED] * len(names),
        categories=categories,
        has_surge_error=has_surge_error,
        surge_scatter=HOLLAND_B_SCATTER * has_surge_error,
        rain_scatter=np.zeros(len(names)),
        rain=rain,
        starts=starts,
        times=table["time"].to_numpy(),
        levels=levels,
        waves=waves,
        peaks=peaks,
        still=still if sea_level is None else np.where(loaded, sea_level, np.nan),
    )
