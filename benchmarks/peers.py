"""Run LISFLOOD-FP and SFINCS on one flood case and read back the time taken and the maximum depth.

The peers get coordinates relative to the DEM's south-west corner, because both hold them in float32.
"""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.transform import Affine
from scipy.io import FortranFile

Grid = NDArray[np.float64]
Mask = NDArray[np.bool_]

_NODATA = -9999.0
_START = datetime(2000, 1, 1)
# hydromt_sfincs needs a CRS; any projected one in metres serves for local coordinates.
_LOCAL_EPSG = 32631
# Metres above the highest ground given to nodata pixels that share a coarse cell with the model area.
_WALL_HEIGHT = 1.0

# Runs in the Python that has hydromt_sfincs, in the model's folder.
_SUBGRID_SCRIPT = """\
import sys
import time
from pathlib import Path

from hydromt import DataCatalog
from hydromt_sfincs import SfincsModel

pixels, manning = int(sys.argv[1]), float(sys.argv[2])
model = SfincsModel(root=".", mode="r+")
model.data_catalog = DataCatalog(fallback_lib=None)  # local files only, no online catalogue
model.read_config()
model.read_grid()
start = time.perf_counter()
model.setup_subgrid(
    [{"elevtn": "fine.tif"}], nr_subgrid_pixels=pixels, manning_land=manning, manning_sea=manning
)
model.write_subgrid()
Path("setup_seconds.txt").write_text(str(time.perf_counter() - start))
"""


@dataclass(frozen=True)
class Case:
    """A flood that starts dry within closed edges. Nodata in the DEM is outside the model."""

    dem: Path  # north-up GeoTIFF with square cells, in metres
    manning: float
    duration: float  # s
    points: list[tuple[float, float]]  # (x, y) of the inflow cells' centres
    times: list[float]  # s, increasing
    discharge: list[float]  # total m3/s, shared equally by the points; held constant beyond `times`


@dataclass
class PeerRun:
    """Wall-clock times and the result of one run."""

    seconds: float
    setup_seconds: float
    max_depth: Grid  # m, north-up on the DEM's grid; 0 where dry or outside the model


@dataclass(frozen=True)
class _Inputs:
    """A case in local coordinates."""

    ground: Grid  # north-up, NaN outside the model
    cell: float
    points: Grid  # one (x, y) per row
    times: Grid  # from 0 to past the end of the run
    flow: Grid  # m3/s at each point


def _load(case: Case) -> _Inputs:
    with rasterio.open(case.dem) as source:
        ground = source.read(1, masked=True).astype(np.float64).filled(np.nan)
        grid, bounds = source.transform, source.bounds
        cells = [source.index(x, y) for x, y in case.points]
    if grid.b or grid.d or grid.a <= 0 or not np.isclose(grid.a, -grid.e):
        raise ValueError(f"{case.dem} must be north-up with square cells")
    rows, cols = ground.shape
    if not cells or not all(0 <= r < rows and 0 <= c < cols and np.isfinite(ground[r, c]) for r, c in cells):
        raise ValueError("a case needs inflow points, all of them on valid cells of the DEM")
    times = np.union1d([t for t in case.times if t > 0], [0.0, case.duration + 3600.0])
    flow = np.interp(times, case.times, case.discharge) / len(cells)
    return _Inputs(ground, grid.a, np.array(case.points) - (bounds.left, bounds.bottom), times, flow)


def _write_settings(path: Path, settings: Mapping[str, object], separator: str) -> None:
    path.write_text("".join(f"{key}{separator}{value}".rstrip() + "\n" for key, value in settings.items()))


def _run(program: Path, arguments: Sequence[str], folder: Path, threads: int, result: str) -> float:
    """Seconds that `program` takes in `folder`, where it must write the file `result` afresh."""
    (folder / result).unlink(missing_ok=True)
    log = folder / f"{program.name}.out"
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads)}
    # absolute() keeps symbolic links, through which a virtual environment's Python finds its packages.
    command = [str(program.absolute()), *arguments]
    with log.open("w") as stream:
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, stdout=stream, stderr=stream, check=False)
        seconds = time.perf_counter() - start
    if done.returncode or not (folder / result).exists():
        raise RuntimeError(f"{program.name} failed (exit code {done.returncode}); see {log}")
    return seconds


def run_lisflood(binary: Path, case: Case, folder: Path, threads: int = 1, hazard: bool = True) -> PeerRun:
    """Run LISFLOOD-FP's optimised local-inertial solver; `hazard` adds maximum velocity and hazard."""
    inputs = _load(case)
    folder.mkdir(parents=True, exist_ok=True)
    rows, cols = inputs.ground.shape
    header = (
        f"ncols {cols}\nnrows {rows}\nxllcorner 0\nyllcorner 0\n"
        f"cellsize {inputs.cell}\nNODATA_value {_NODATA}"
    )
    ground = np.nan_to_num(inputs.ground, nan=_NODATA)
    np.savetxt(folder / "dem.asc", ground, fmt="%.9g", header=header, comments="")
    (folder / "case.bci").write_text("".join(f"P {x} {y} QVAR inflow\n" for x, y in inputs.points))
    # A point source is a discharge per metre of cell width. The file's first line is a title.
    series = np.column_stack([inputs.flow / inputs.cell, inputs.times])
    header = f"hydrograph\ninflow\n{len(series)} seconds"
    np.savetxt(folder / "case.bdy", series, fmt="%.9g", header=header, comments="")
    settings: dict[str, object] = {
        "DEMfile": "dem.asc",
        "bcifile": "case.bci",
        "bdyfile": "case.bdy",
        "dirroot": ".",
        "resroot": "result",
        "fpfric": case.manning,
        "sim_time": case.duration,
        "saveint": 2 * case.duration,  # no snapshots during the run
        "massint": 3600,
        "cfl": 0.7,
        "SGC_enable": "",
        "depthoff": "",
        "elevoff": "",
        "hazard" if hazard else "maxdepthonly": "",
    }
    _write_settings(folder / "case.par", settings, " ")
    seconds = _run(binary, ["case.par"], folder, threads, "result.max")
    depth = np.loadtxt(folder / "result.max", skiprows=6, ndmin=2)
    return PeerRun(seconds, 0.0, np.where(np.isnan(inputs.ground), 0.0, np.maximum(depth, 0.0)))


def _sfincs_order(grid: NDArray[Any]) -> NDArray[Any]:
    """A view of a north-up grid that runs as SFINCS numbers cells: south to north, then west to east."""
    return grid[::-1].T


def _write_sfincs(case: Case, inputs: _Inputs, folder: Path, active: Mask, cell: float, **files: str) -> None:
    """Write the grid, inflow and settings. Everything numerical is left at SFINCS's defaults."""
    folder.mkdir(parents=True, exist_ok=True)
    numbers = np.flatnonzero(_sfincs_order(active)) + 1
    np.append(numbers.size, numbers).astype(np.int32).tofile(folder / "sfincs.ind")
    np.ones(numbers.size, np.uint8).tofile(folder / "sfincs.msk")
    np.savetxt(folder / "sfincs.src", inputs.points, fmt="%.9g")
    series = np.column_stack([inputs.times] + [inputs.flow] * len(inputs.points))
    np.savetxt(folder / "sfincs.dis", series, fmt="%.9g")
    start, stop = (f"{_START + timedelta(seconds=s):%Y%m%d %H%M%S}" for s in (0, case.duration))
    settings: dict[str, object] = {
        "mmax": active.shape[1],
        "nmax": active.shape[0],
        "dx": cell,
        "dy": cell,
        "x0": 0,
        "y0": 0,
        "rotation": 0,
        "epsg": _LOCAL_EPSG,
        "tref": start,
        "tstart": start,
        "tstop": stop,
        "dtout": 0,
        "dtmaxout": 2 * case.duration,  # one record of maxima, written when the run ends
        "manning": case.manning,
        "zsini": float(np.nanmin(inputs.ground)) - 1.0,  # below all ground: a dry start
        "outputformat": "bin",
        "indexfile": "sfincs.ind",
        "mskfile": "sfincs.msk",
        "srcfile": "sfincs.src",
        "disfile": "sfincs.dis",
    }
    _write_settings(folder / "sfincs.inp", settings | files, " = ")


def _read_sfincs_level(folder: Path, active: Mask) -> Grid:
    """The maximum level, north-up; far below the ground where dry or inactive."""
    level = np.full(active.shape, _NODATA)
    with FortranFile(folder / "zsmax.dat") as records:
        _sfincs_order(level)[_sfincs_order(active)] = records.read_reals(np.float32)
    return level


def run_sfincs(binary: Path, case: Case, folder: Path, threads: int = 1) -> PeerRun:
    """Run SFINCS at its defaults on the DEM's grid. It reports depths under 5 cm as dry."""
    inputs = _load(case)
    active = np.isfinite(inputs.ground)
    _write_sfincs(case, inputs, folder, active, inputs.cell, depfile="sfincs.dep")
    _sfincs_order(inputs.ground)[_sfincs_order(active)].astype(np.float32).tofile(folder / "sfincs.dep")
    seconds = _run(binary, [], folder, threads, "zsmax.dat")
    return PeerRun(seconds, 0.0, np.fmax(_read_sfincs_level(folder, active) - inputs.ground, 0.0))


def run_sfincs_subgrid(
    binary: Path, hydromt_python: Path, case: Case, folder: Path, cell_size: float, threads: int = 1
) -> PeerRun:
    """Run SFINCS on cells of `cell_size`, an even multiple of the DEM's, with subgrid tables.

    The set-up time includes numba's compilation of hydromt_sfincs's table code, which it does not cache.
    """
    inputs = _load(case)
    pixels = round(cell_size / inputs.cell)
    if pixels < 2 or pixels % 2 or not np.isclose(pixels * inputs.cell, cell_size):
        raise ValueError(f"cell_size must be an even multiple of the DEM's {inputs.cell} m")
    rows, cols = inputs.ground.shape
    north, east = -rows % pixels, -cols % pixels
    padded = np.pad(inputs.ground, ((north, 0), (0, east)), constant_values=np.nan)
    active = np.asarray(np.isfinite(padded).reshape(-1, pixels, (cols + east) // pixels, pixels).any((1, 3)))
    _write_sfincs(case, inputs, folder, active, cell_size, sbgfile="sfincs_subgrid.nc")

    # hydromt_sfincs reads one coarse cell beyond the north and east edges.
    fine = np.pad(np.nan_to_num(padded, nan=np.nanmax(padded) + _WALL_HEIGHT), pixels, mode="edge")
    height, width = fine.shape
    transform = Affine(inputs.cell, 0, -cell_size, 0, -inputs.cell, height * inputs.cell - cell_size)
    profile = {"crs": f"EPSG:{_LOCAL_EPSG}", "transform": transform, "dtype": "float32", "nodata": _NODATA}
    with rasterio.open(folder / "fine.tif", "w", "GTiff", width, height, 1, **profile) as target:
        target.write(fine.astype(np.float32), 1)
    (folder / "sfincs_subgrid.nc").unlink(missing_ok=True)
    arguments = ["-c", _SUBGRID_SCRIPT, str(pixels), str(case.manning)]
    _run(hydromt_python, arguments, folder, threads, "setup_seconds.txt")
    setup_seconds = float((folder / "setup_seconds.txt").read_text())

    seconds = _run(binary, [], folder, threads, "zsmax.dat")
    level = _read_sfincs_level(folder, active).repeat(pixels, 0).repeat(pixels, 1)[north:, :cols]
    return PeerRun(seconds, setup_seconds, np.fmax(level - inputs.ground, 0.0))
