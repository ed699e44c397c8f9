"""Hydrographs at the reaches for storms that a surge model ran, and for others from those."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import Files, InputFile
from georisk.formats.models import adcirc
from georisk.formats.models.netcdf import is_netcdf
from georisk.hazard.response_surface import Surface, calibrate, coordinates
from georisk.hazard.sea import Shore, nearest_wet
from georisk.inputs.model import Inputs
from georisk.study.hazard import HurricanesSpec
from georisk.study.values import FileSpec

# Each hydrograph is kept at these shares of the time before and after its peak, closest together at it.
_KNOTS = np.sign(np.arange(-24, 25)) * (np.abs(np.arange(-24, 25)) / 24) ** 1.6
PEAK = len(_KNOTS) // 2
SAME = 0.02  # storms this near in `coordinates` are one storm, written with other rounding


@dataclass(frozen=True)
class Runs:
    storms: pd.DataFrame
    times: FloatArray  # [storm, reach, knot]
    surges: FloatArray  # above the sea at rest; NaN where the reach stays dry

    @property
    def peaks(self) -> FloatArray:
        return np.fmax(self.surges[..., PEAK], 0).astype(float)

    @classmethod
    def of(cls, storms: pd.DataFrame, series: list[tuple[FloatArray, FloatArray]]) -> "Runs":
        """From each storm's times, and its surges by reach and time."""
        times, surges = np.full((2, len(series), len(series[0][1]), len(_KNOTS)), np.nan, np.float32)
        times[:] = 3600 * _KNOTS
        for storm, (given, by_reach) in enumerate(series):
            for reach in np.flatnonzero(np.isfinite(by_reach).any(axis=1)):
                own, surge = given[wet := np.isfinite(by_reach[reach])], by_reach[reach, wet]
                peak = own[surge.argmax()]
                knots = peak + _KNOTS * np.maximum(np.where(_KNOTS < 0, peak - own[0], own[-1] - peak), 600)
                times[storm, reach], surges[storm, reach] = knots, np.interp(knots, own, surge)
        return cls(storms.reset_index(drop=True), times, surges)


def _candidates(
    file: InputFile, points: FileSpec | None, key: str, shore: Shore, inputs: Inputs, files: Files
) -> tuple[IntArray, adcirc.AdcircNodes | None]:
    """Also the points whose rows they are, or None if the study names each reach's and gives no mesh."""
    spec = inputs.spec.hazard and inputs.spec.hazard.hurricanes
    assert spec
    if unknown := [name for name in spec.stations if name not in shore.names]:
        raise file.error(f"stations names the reach {quoted(unknown)}. {suggest(unknown[0], shore.names)}")
    numbers = np.array([spec.stations.get(name, 0) for name in shore.names])[:, None]
    if (numbers > 0).all() and not points:
        return numbers - 1, None
    if not (points or is_netcdf(file)):
        raise file.error(
            f"holds no coordinates. Give its fort.14 or its stations' file as {key}, or give each reach's "
            "number in stations."
        )
    source = files.open(points, key) if points else file
    nodes = adcirc.read_nodes(source)
    if (numbers > 0).all() and len(nodes.places) != adcirc.count_points(file):
        return numbers - 1, None  # The numbers are those of stations, and the mesh is not needed.
    named = adcirc.rows_of_numbers(source, nodes, numbers)
    if (numbers > 0).all():
        return named, nodes
    places = adcirc.read_points(source, inputs.terrain.grid, nodes)
    return np.where(numbers > 0, named, shore.candidates(places, spec.search)), nodes


def read_runs(
    storms: pd.DataFrame,
    table: InputFile,
    spec: HurricanesSpec,
    shore: Shore,
    level: float,
    inputs: Inputs,
    files: Files,
) -> Runs:
    """ADCIRC's files, whose paths count from the table's folder. Time 0 is put where most reaches peak."""
    fine, series, known = table.key.endswith("fine_runs"), [], None
    points, key = (spec.fine_points, "fine_points") if fine else (spec.points, "points")
    folder = table.spec.path.replace("\\", "/").rpartition("/")[0]
    for name, path in zip(storms["storm"], storms["file"], strict=True):
        if not path:
            raise table.error("has no file. Give its fort.61 or fort.63.", f'storm "{name}"')
        shared = table.spec.model_dump(include={"crs", "datum", "datum_offset"})
        relative = f"{folder}/{path}" if folder and not PurePath(path).is_absolute() else path
        file = files.open(FileSpec(path=relative, **shared), table.key)
        if known is None or not points:
            known = _candidates(file, points, f"hazard.hurricanes.{key}", shore, inputs, files)
        candidates, nodes = known
        read = np.unique(candidates[candidates >= 0])
        times, levels, count = adcirc.read_levels(file, read, nodes)
        if nodes and count != len(nodes.places):
            raise file.error(
                f"has {count:,} points, but {key} has {len(nodes.places):,}. Give the run's own."
            )
        if len(times) < 2:
            raise file.error("holds peaks, not hydrographs. Give the run's fort.61 or fort.63.")
        surges = nearest_wet(levels, read, candidates) - level
        if np.isnan(surges).all():
            raise file.error(
                f"has no wet point outside the study area within {spec.search:g} m of any reach. Check its "
                "place and CRS, or widen search."
            )
        wet = np.isfinite(surges).any(axis=1)
        series.append((times - np.median(times[np.nanargmax(surges[wet], axis=1)]), surges))
    return Runs.of(storms, series)


def _reshaped(runs: Runs, storms: pd.DataFrame, peaks: FloatArray, inland: float) -> Runs:
    """The nearest run that wets each reach, scaled to these peaks and to the storm's own speed."""
    distances = cdist(coordinates(storms, inland), coordinates(runs.storms, inland))
    times, surges = np.zeros((2, *peaks.shape, len(_KNOTS)), np.float32)
    for reach in range(peaks.shape[1]):
        usable = runs.peaks[:, reach] > 0.25 * runs.peaks[:, reach].max()
        nearest = np.where(usable, distances, np.inf).argmin(axis=1)
        slower = runs.storms["speed"].to_numpy()[nearest] / storms["speed"].to_numpy()
        times[:, reach] = runs.times[nearest, reach] * slower[:, None]
        shape = runs.surges[nearest, reach] / np.maximum(runs.peaks[nearest, reach, None], 1e-6)
        surges[:, reach] = shape * peaks[:, reach, None]
    return Runs(storms, times, surges)


def matches(storms: pd.DataFrame, run: pd.DataFrame, inland: float) -> IntArray:
    """For each storm, its row among those that were run, or -1."""
    distances = cdist(coordinates(storms, inland), coordinates(run, inland))
    return np.where(distances.min(axis=1) < SAME, distances.argmin(axis=1), -1)


def _with_own(found: Runs, runs: Runs, inland: float) -> Runs:
    own = matches(found.storms, runs.storms, inland)
    found.times[own >= 0], found.surges[own >= 0] = runs.times[own[own >= 0]], runs.surges[own[own >= 0]]
    return found


def extend(runs: Runs, storms: pd.DataFrame, inland: float) -> tuple[Runs, FloatArray | None]:
    """Hydrographs for all these storms, and if any was not run, the surface's errors by run and reach.

    The surface is of the surge over the deficit, which leaves it little to learn about strength.
    """
    if ((own := matches(storms, runs.storms, inland)) >= 0).all():
        return Runs(storms, runs.times[own], runs.surges[own]), None
    deficits = runs.storms[["deficit"]].to_numpy()
    surface = Surface.fit(coordinates(runs.storms, inland), runs.peaks / deficits)
    peaks = np.maximum(surface.at(coordinates(storms, inland)), 0) * storms[["deficit"]].to_numpy()
    return _with_own(_reshaped(runs, storms, peaks, inland), runs, inland), surface.errors * deficits


def refine(found: Runs, coarse: Runs, fine: Runs, inland: float) -> tuple[Runs, FloatArray]:
    """Hydrographs brought to a fine model's, which ran few storms, and the errors of doing so."""
    peaks, errors = calibrate(extend(coarse, fine.storms, inland)[0].peaks, fine.peaks, found.peaks)
    borrowed = _reshaped(fine, found.storms, peaks, inland)
    own = (found.peaks > 0.25 * peaks)[..., None]
    scaled = found.surges * (peaks / np.maximum(found.peaks, 1e-6))[..., None]
    unseen = fine.peaks.max(axis=0)[:, None] == 0  # Such a reach keeps its coarse levels.
    times = np.where(own | unseen, found.times, borrowed.times)
    surges = np.where(unseen, found.surges, np.where(own, scaled, borrowed.surges))
    return _with_own(Runs(found.storms, times, surges), fine, inland), errors
