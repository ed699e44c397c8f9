"""Writes small studies, for the benchmarks and the tests."""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from geopandas import GeoDataFrame
from shapely import affinity

CRS, WEST, SOUTH = "EPSG:32631", 500_000, 5_000_000  # where a synthetic study's south-west corner lies
# The keys of a breach that opens at once.
SUDDEN = {"deepening_time": "0 s", "widening_time": "0 s"}
# The keys of [uncertainty] that turn every source off.
NOTHING_UNCERTAIN = {
    "storm_rate": 0,
    "surge_model": 0,
    "fragility": False,
    "frequency_curves": False,
    "pressure": False,
    "radius": False,
}


def at(x: float, y: float) -> list[float]:
    """A study file's point, from metres east and north of the corner."""
    return [WEST + float(x), SOUTH + float(y)]


def centres(width: float, height: float, cell: float) -> tuple[np.ndarray, ...]:
    """Metres east and north of the corner, for each cell of a north-up grid."""
    return np.meshgrid(np.arange(cell / 2, width, cell), np.arange(cell / 2, height, cell)[::-1])


def write_raster(path: Path, values: np.ndarray, cell: float = 10, unit: str = "", **profile: Any) -> str:
    """A GeoTIFF whose south-west corner is the study's. NaN is nodata. Returns the file's name."""
    transform = Affine(cell, 0, WEST, 0, -cell, SOUTH + len(values) * cell)
    profile = {"crs": CRS, "transform": transform, "dtype": "float32", "nodata": -9999} | profile
    filled = values if profile["nodata"] is None else np.where(np.isnan(values), profile["nodata"], values)
    with rasterio.open(path, "w", "GTiff", values.shape[1], values.shape[0], 1, **profile) as file:
        file.write(filled.astype(profile["dtype"]), 1)
        file.units = (unit,)
    return path.name


def write_layer(path: Path, shapes: list[Any], crs: Any = CRS, **fields: Any) -> str:
    """Shapes are in metres from the corner. Returns the file's name."""
    moved = [shape and affinity.translate(shape, WEST, SOUTH) for shape in shapes]
    GeoDataFrame(geometry=moved, crs=CRS).assign(**fields).to_crs(crs).to_file(path)
    return path.name


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return str(value).lower()


def write_study(folder: Path, *scenarios: dict[str, Any], **tables: Any) -> Path:
    """A study.toml on the folder's dem.tif."""
    named = [{"name": f"s{number}"} | scenario for number, scenario in enumerate(scenarios, 1)]
    study = {"format": 1, "name": "Synthetic", **tables, "scenarios": named}
    study["terrain"] = {"dem": "dem.tif"} | tables.get("terrain", {})
    text = "".join(f"{key} = {_toml(value)}\n" for key, value in study.items())
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def named_measures(**measures):
    """A study's [[measures]], from each one's name and keys."""
    return [{"name": name, **keys} for name, keys in measures.items()]
