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
from georisk.demo import city, coast
from georisk.formats.layers.gdal_paths import writable

CRS, ORIGIN = "EPSG:32615", (700_000, 3_050_000)  # the open Gulf of Mexico
SYNTHETIC = "Synthetic data for the georisk demo. Not a real place."


def _write_heights(path: Path, heights: FloatArray, corner: tuple[int, int], cell: int) -> None:
    transform = Affine(cell, 0, ORIGIN[0] + corner[0], 0, -cell, ORIGIN[1] + corner[1])
    with rasterio.open(
        path, "w", "GTiff", *heights.shape[::-1], 1, CRS, transform, "float32", -9999, compress="deflate"
    ) as file:
        file.write(np.nan_to_num(heights, nan=-9999), 1)
        file.units, file.descriptions = ("m",), (SYNTHETIC,)


def _write_layers(path: Path) -> None:
    for make in (
        city.subbasins,
        city.reaches,
        city.census,
        city.buildings,
        city.gates,
        city.pumps,
        city.gauges,
    ):
        layer = make()
        layer = layer.set_geometry(layer.translate(*ORIGIN), crs=CRS)
        with writable(path) as plain:
            layer.to_file(plain, layer=make.__name__, driver="GPKG", VERSION="1.2", DESCRIPTION=SYNTHETIC)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    path.write_text(f"# {SYNTHETIC}\n" + table.to_csv(index=False, lineterminator="\n"), encoding="utf-8")


def _write_lake(path: Path) -> None:
    hours = np.arange(31)
    levels = 0.5 + 3.3 * np.exp(-(((hours - 8) / np.where(hours < 8, 5, 12)) ** 2))
    _write_table(path, pd.DataFrame({"time_h": hours, "level_m": levels.round(2)}))


def write_demo(folder: Path) -> Path:
    """Write the files that are missing, and return the study file. An earlier demo's edits are kept."""
    study, text = folder / "study.toml", (files("georisk.demo") / "study.toml").read_bytes()
    writers: dict[str, Callable[[Path], None]] = {
        "dem.tif": lambda path: _write_heights(path, city.ground(), (0, city.HEIGHT), city.CELL),
        "harbour_lidar.tif": lambda path: _write_heights(path, *city.harbour_lidar(), 1),
        "city.gpkg": _write_layers,
        "lake.csv": _write_lake,
        "damage.csv": lambda path: _write_table(path, city.damage_curves()),
        "fragility.csv": lambda path: _write_table(path, city.fragility()),
        "gulf.tif": lambda path: _write_heights(path, coast.bathymetry(), coast.CORNER, coast.CELL),
        "river_gauge.csv": lambda path: _write_table(path, coast.river_maxima()),
    }
    present = [name for name in (study.name, *writers) if (folder / name).exists()]
    if present and not (study.is_file() and study.read_bytes().startswith(b"# georisk demo.")):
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
        study.write_bytes(text)
    for name, write in writers.items():
        if name not in present:
            unfinished = folder / f"unfinished-{name}"
            unfinished.unlink(missing_ok=True)
            write(unfinished)
            unfinished.replace(folder / name)
    return study
