"""Makes storm sets from regular arrays, joins them, and raises their levels."""

from dataclasses import replace

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet, starting_levels


def choose_reaches(given: dict[str, float] | None, label: str, inputs: Inputs) -> tuple[IntArray, FloatArray]:
    """The rows of the reaches that a cause loads, by default all, and the height to add at each."""
    known = list(inputs.reaches["id"])
    if unknown := [name for name in given or {} if name not in known]:
        raise InputError(f"{label}: there is no reach {quoted(unknown)}. {suggest(unknown[0], known)}")
    rows = [row for row, name in enumerate(known) if not given or name in given]
    return np.array(rows, int), np.array([(given or {}).get(known[row], 0.0) for row in rows])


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
    """From levels by storm, reach of `rows` and time. They have no error and no rain; NaN loads nothing."""
    count, loaded = len(names), np.isfinite(levels).all(axis=2)
    peaks, lengths = (
        np.full((count, len(inputs.reaches)), np.nan),
        np.zeros((count, len(inputs.reaches)), int),
    )
    peaks[:, rows], lengths[:, rows] = levels.max(axis=2), loaded * levels.shape[2]
    starts = np.append(0, np.cumsum(lengths))
    flat_levels = levels[loaded].ravel()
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
        times=np.broadcast_to(times, levels.shape)[loaded].ravel(),
        levels=flat_levels,
        waves=np.zeros((0, 2), np.float32) if waves is None else waves[loaded].reshape(-1, 2),
        peaks=peaks,
        still=starting_levels(starts, flat_levels).reshape(peaks.shape),
    )


def with_ebb(storms: StormSet, seconds: float) -> StormSet:
    """Each hydrograph goes on, from its last level to still water, and its waves die down."""
    loaded = np.diff(storms.starts) > 0
    ends = storms.starts[1:][loaded]
    still = np.minimum(storms.still, storms.peaks).ravel()[loaded]
    waves = storms.waves
    if waves.size:
        waves = np.insert(waves, ends, waves[ends - 1] * [0, 1], axis=0)
    return replace(
        storms,
        starts=storms.starts + np.append(0, np.cumsum(loaded)),
        times=np.insert(storms.times, ends, storms.times[ends - 1] + seconds),
        levels=np.insert(storms.levels, ends, still),
        waves=waves,
    )


def join_storms(parts: list[StormSet], reaches: int, subbasins: int) -> StormSet:
    def joined(name: str, *shape: int, kind: type = float) -> np.ndarray:
        arrays = [getattr(part, name) for part in parts]
        return arrays[0] if len(arrays) == 1 else np.concatenate([np.zeros((0, *shape), kind), *arrays])

    firsts = np.cumsum([0, *(len(part.times) for part in parts)])
    waves = [part.waves if part.waves.size else np.zeros((len(part.times), 2), np.float32) for part in parts]
    has_floodplains = any(part.open_water.size for part in parts)
    open_water = [
        part.open_water if part.open_water.size else np.full((len(part.names), subbasins, 3), np.nan)
        for part in (parts if has_floodplains else [])
    ]
    return StormSet(
        names=[name for part in parts for name in part.names],
        rates=joined("rates"),
        causes=[cause for part in parts for cause in part.causes],
        categories=[category for part in parts for category in part.categories],
        has_surge_error=joined("has_surge_error", kind=bool),
        surge_scatter=joined("surge_scatter"),
        rain_scatter=joined("rain_scatter"),
        rain=joined("rain", subbasins),
        starts=np.concatenate(
            [*(p.starts[:-1] + n for p, n in zip(parts, firsts, strict=False)), firsts[-1:]]
        ),
        times=joined("times"),
        levels=joined("levels"),
        waves=np.concatenate(waves)
        if any(part.waves.size for part in parts)
        else np.zeros((0, 2), np.float32),
        peaks=joined("peaks", reaches),
        still=joined("still", reaches),
        open_water=np.concatenate(open_water) if has_floodplains else np.zeros((0, 0, 3)),
    )


def raised(storms: StormSet, height: float) -> StormSet:
    if not height:
        return storms
    return replace(
        storms,
        levels=storms.levels + height,
        peaks=storms.peaks + height,
        still=storms.still + height,
        open_water=storms.open_water + height,
    )


def behind_barriers(storms: StormSet, barriers: list[tuple[BoolArray, float]]) -> StormSet:
    """Each storm twice for each barrier: as it is, for when that fails, and with the reaches behind it
    unloaded.
    """
    for behind, failing in (barrier for barrier in barriers if barrier[1] < 1):
        lengths = np.diff(storms.starts).reshape(storms.peaks.shape)
        kept = np.repeat(np.tile(~behind, len(lengths)), lengths.ravel())
        held = replace(
            storms,
            names=[f"{name}, gate holds" for name in storms.names],
            starts=np.append(0, np.cumsum(lengths * ~behind)),
            times=storms.times[kept],
            levels=storms.levels[kept],
            waves=storms.waves[kept] if storms.waves.size else storms.waves,
            peaks=np.where(behind, np.nan, storms.peaks),
        )
        both = [
            replace(own, rates=own.rates * share) for own, share in ((storms, failing), (held, 1 - failing))
        ]
        storms = replace(join_storms(both, len(behind), storms.rain.shape[1]), copies=2 * storms.copies)
    return storms
