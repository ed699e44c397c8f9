"""Makes storm sets from regular arrays, joins them, and changes their levels."""

from dataclasses import replace

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet, starting_levels


def choose_reaches(
    offsets: dict[str, float] | None, label: str, inputs: Inputs
) -> tuple[IntArray, FloatArray]:
    """The rows of the reaches that a source loads, and the height in m to add at each.

    `offsets` is the source's key `reaches`. Without it, the source loads all. `label` names it in an error.
    """
    offsets = offsets or {}
    reaches = list(inputs.reaches["id"])
    if unknown := [name for name in offsets if name not in reaches]:
        raise InputError(f"{label}: there is no reach {quoted(unknown)}. {suggest(unknown[0], reaches)}")
    rows = [row for row, name in enumerate(reaches) if not offsets or name in offsets]
    return np.array(rows, int), np.array([offsets.get(reaches[row], 0.0) for row in rows])


def _no_waves(row_count: int = 0) -> FloatArray:
    return np.zeros((row_count, 2), np.float32)


def dense_storms(
    cause: str,
    names: list[str],
    rates: FloatArray,
    rows: IntArray,
    times: FloatArray,
    levels: FloatArray,
    inputs: Inputs,
    waves: FloatArray | None = None,
) -> StormSet:
    """Storms whose hydrographs all have the same number of points. They have no surge error and no rain.

    `levels` are [storm, reach of `rows`, time] in m, and `times`, in s, broadcast to that shape. A hydrograph
    with a NaN loads nothing. `waves` have a last axis more, of height and period. `rates` are a year.
    """
    count = len(names)
    is_loaded = np.isfinite(levels).all(axis=2)
    peaks = np.full((count, len(inputs.reaches)), np.nan)
    peaks[:, rows] = levels.max(axis=2)
    lengths = np.zeros(peaks.shape, int)
    lengths[:, rows] = is_loaded * levels.shape[2]
    starts = np.append(0, np.cumsum(lengths))
    flat_levels = levels[is_loaded].ravel()
    return StormSet(
        names=names,
        rates=rates,
        causes=[cause] * count,
        categories=[cause] * count,
        has_surge_error=np.zeros(count, bool),
        surge_scatter=np.zeros(count),
        rain_scatter=np.zeros(count),
        rain=np.zeros((count, len(inputs.subbasins))),
        starts=starts,
        times=np.broadcast_to(times, levels.shape)[is_loaded].ravel(),
        levels=flat_levels,
        waves=_no_waves() if waves is None else waves[is_loaded].reshape(-1, 2),
        peaks=peaks,
        still=starting_levels(starts, flat_levels).reshape(peaks.shape),
    )


def with_ebb(storms: StormSet, seconds: float) -> StormSet:
    """Gives each hydrograph one more point, `seconds` after its last, at still water and with no waves."""
    is_loaded = np.diff(storms.starts) > 0
    ends = storms.starts[1:][is_loaded]
    still_levels = np.minimum(storms.still, storms.peaks).ravel()[is_loaded]
    waves = storms.waves
    if waves.size:
        calm = waves[ends - 1] * [0, 1]  # The height falls to 0, and the period stays.
        waves = np.insert(waves, ends, calm, axis=0)
    return replace(
        storms,
        starts=storms.starts + np.append(0, np.cumsum(is_loaded)),
        times=np.insert(storms.times, ends, storms.times[ends - 1] + seconds),
        levels=np.insert(storms.levels, ends, still_levels),
        waves=waves,
    )


def _joined_starts(parts: list[StormSet]) -> IntArray:
    first_points = np.cumsum([0, *(len(part.times) for part in parts)])
    starts = [part.starts[:-1] + first for part, first in zip(parts, first_points[:-1], strict=True)]
    return np.concatenate([*starts, first_points[-1:]])


def _joined_waves(parts: list[StormSet]) -> FloatArray:
    if not any(part.waves.size for part in parts):
        return _no_waves()
    return np.concatenate([part.waves if part.waves.size else _no_waves(len(part.times)) for part in parts])


def _joined_open_water(parts: list[StormSet], subbasins: int) -> FloatArray:
    if not any(part.open_water.size for part in parts):
        return np.zeros((0, 0, 3))
    waters = [
        part.open_water if part.open_water.size else np.full((len(part.names), subbasins, 3), np.nan)
        for part in parts
    ]
    return np.concatenate(waters)


def join_storms(parts: list[StormSet], reaches: int, subbasins: int) -> StormSet:
    """The storms of several sets, or of none, in order. `reaches` and `subbasins` are the study's counts."""

    def joined(field: str, *row_shape: int, dtype: type = float) -> np.ndarray:
        arrays = [getattr(part, field) for part in parts]
        if len(arrays) == 1:
            return arrays[0]  # This saves a copy, and keeps single precision single.
        return np.concatenate([np.zeros((0, *row_shape), dtype), *arrays])

    return StormSet(
        names=[name for part in parts for name in part.names],
        rates=joined("rates"),
        causes=[cause for part in parts for cause in part.causes],
        categories=[category for part in parts for category in part.categories],
        has_surge_error=joined("has_surge_error", dtype=bool),
        surge_scatter=joined("surge_scatter"),
        rain_scatter=joined("rain_scatter"),
        rain=joined("rain", subbasins),
        starts=_joined_starts(parts),
        times=joined("times"),
        levels=joined("levels"),
        waves=_joined_waves(parts),
        peaks=joined("peaks", reaches),
        still=joined("still", reaches),
        open_water=_joined_open_water(parts, subbasins),
    )


def raised(storms: StormSet, height: float) -> StormSet:
    """The storms with every level `height` m higher."""
    if not height:
        return storms
    return replace(
        storms,
        levels=storms.levels + height,
        peaks=storms.peaks + height,
        still=storms.still + height,
        open_water=storms.open_water + height,
    )


def _with_barrier_holding(storms: StormSet, is_behind: BoolArray) -> StormSet:
    """The storms with no hydrographs at the reaches that lie behind a barrier."""
    lengths = np.diff(storms.starts).reshape(storms.peaks.shape)  # [storm, reach]
    is_point_kept = np.repeat(np.tile(~is_behind, len(lengths)), lengths.ravel())
    return replace(
        storms,
        names=[f"{name}, gate holds" for name in storms.names],
        starts=np.append(0, np.cumsum(lengths * ~is_behind)),
        times=storms.times[is_point_kept],
        levels=storms.levels[is_point_kept],
        waves=storms.waves[is_point_kept] if storms.waves.size else storms.waves,
        peaks=np.where(is_behind, np.nan, storms.peaks),
    )


def behind_barriers(storms: StormSet, barriers: list[tuple[BoolArray, float]]) -> StormSet:
    """Doubles the storms for each barrier: first all with the barrier failing, then all with it holding.

    A barrier is given as the reaches that lie behind it, and the chance that it fails in a storm.
    """
    for is_behind, failure_chance in barriers:
        if failure_chance >= 1:
            continue
        failing = replace(storms, rates=storms.rates * failure_chance)
        holding = replace(_with_barrier_holding(storms, is_behind), rates=storms.rates * (1 - failure_chance))
        both = join_storms([failing, holding], len(is_behind), storms.rain.shape[1])
        storms = replace(both, copies=2 * storms.copies)
    return storms
