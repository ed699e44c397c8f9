"""Writes the demo's files."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from affine import Affine

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.core.errors import InputError
from georisk.demo import city, coast, ground, people
from georisk.formats.layers.gdal_paths import writable

CRS = "EPSG:32615"
ORIGIN = (700_000, 3_050_000)  # of the city's coordinates, in the open Gulf of Mexico
NODATA = -9999
SYNTHETIC = "Synthetic data for the georisk demo. Not a real place."


def _write_heights(path: Path, heights: FloatArray, corner: tuple[int, int], cell_size: int) -> None:
    """`corner` is the north-west one, in the city's coordinates."""
    rows, columns = heights.shape
    transform = Affine(cell_size, 0, ORIGIN[0] + corner[0], 0, -cell_size, ORIGIN[1] + corner[1])
    profile = {
        "crs": CRS,
        "transform": transform,
        "dtype": "float32",
        "nodata": NODATA,
        "compress": "deflate",
    }
    with rasterio.open(path, "w", "GTiff", columns, rows, count=1, **profile) as file:
        file.write(np.nan_to_num(heights, nan=NODATA), 1)
        file.units = ("m",)
        file.descriptions = (SYNTHETIC,)


def _write_layers(path: Path) -> None:
    layers = {
        "subbasins": city.subbasins(),
        "reaches": city.reaches(),
        "census": people.census(),
        "buildings": people.buildings(),
        "gates": city.gates(),
        "pumps": city.pumps(),
        "gauges": city.gauges(),
    }
    for name, layer in layers.items():
        placed = layer.set_geometry(layer.translate(*ORIGIN), crs=CRS)
        with writable(path) as plain_path:
            placed.to_file(plain_path, layer=name, driver="GPKG", VERSION="1.2", DESCRIPTION=SYNTHETIC)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    path.write_text(f"# {SYNTHETIC}\n" + table.to_csv(index=False, lineterminator="\n"), encoding="utf-8")


_WRITERS: dict[str, Callable[[Path], None]] = {
    "dem.tif": lambda path: _write_heights(path, ground.dem(), (0, ground.HEIGHT), ground.CELL_SIZE),
    "harbour_lidar.tif": lambda path: _write_heights(path, ground.harbour_lidar(), ground.LIDAR_CORNER, 1),
    "city.gpkg": _write_layers,
    "lake.csv": lambda path: _write_table(path, coast.lake_hydrograph()),
    "damage.csv": lambda path: _write_table(path, people.damage_curves()),
    "fragility.csv": lambda path: _write_table(path, city.fragility()),
    "gulf.tif": lambda path: _write_heights(path, coast.bathymetry(), coast.CORNER, coast.CELL_SIZE),
    "river_gauge.csv": lambda path: _write_table(path, coast.river_maxima()),
}


def write_demo(folder: Path) -> Path:
    """Write the files that are missing, and return the study file. An earlier demo's edits are kept."""
    study = folder / "study.toml"
    present = [name for name in (study.name, *_WRITERS) if (folder / name).exists()]
    holds_the_demo = study.is_file() and study.read_bytes().startswith(b"# georisk demo.")
    if present and not holds_the_demo:
        raise InputError(
            f"{folder}: already holds {quoted(present)}, not the demo's. Choose an empty folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot hold the demo. {error.strerror}. Choose another folder."
        ) from None
    if not present:
        study.write_bytes((files("georisk.demo") / "study.toml").read_bytes())
    for name, write in _WRITERS.items():
        if name not in present:
            unfinished = folder / f"unfinished-{name}"
            unfinished.unlink(missing_ok=True)
            write(unfinished)
            unfinished.replace(folder / name)
    return study
