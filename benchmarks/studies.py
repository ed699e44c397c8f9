"""Writes small studies, for the benchmarks and the tests."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from geopandas import GeoDataFrame
from shapely import affinity

import georisk
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.flood import Flood
from georisk.flood.events import scenario_events
from georisk.risk.assessment import Assessment
from georisk.workflow.calculator import RiskCalculator
from georisk.workflow.study import files_for_a_run

REPOSITORY = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("GEORISK_DATA", REPOSITORY.parent / "shared" / "data"))
CRS, WEST, SOUTH = "EPSG:32631", 500_000, 5_000_000  # where a synthetic study's south-west corner lies


def at(x: float, y: float) -> list[float]:
    """A study file's point, from metres east and north of the corner."""
    return [WEST + float(x), SOUTH + float(y)]


def centres(width: float, height: float, cell: float) -> tuple[np.ndarray, ...]:
    """Metres east and north of the corner, for each cell of a north-up grid."""
    return np.meshgrid(np.arange(cell / 2, width, cell), np.arange(cell / 2, height, cell)[::-1])


def write_raster(path: Path, values: np.ndarray, cell: float = 10, unit: str = "", **profile: Any) -> str:
    transform = Affine(cell, 0, WEST, 0, -cell, SOUTH + len(values) * cell)
    profile = {"crs": CRS, "transform": transform, "dtype": "float32", "nodata": -9999} | profile
    filled = values if profile["nodata"] is None else np.where(np.isnan(values), profile["nodata"], values)
    with rasterio.open(path, "w", "GTiff", values.shape[1], values.shape[0], 1, **profile) as file:
        file.write(filled.astype(profile["dtype"]), 1)
        file.units = (unit,)
    return path.name


def write_layer(path: Path, shapes: list[Any], crs: Any = CRS, **fields: Any) -> str:
    """Shapes are in metres from the corner."""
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


def floods(path: Path, data: Path | None = None, threads: int = 1) -> list[Flood]:
    """A study's floods, without writing its results."""
    model = georisk.load_study(path, data)._model
    events = scenario_events(
        model.inputs.scenarios, model.plans, model.inputs, Workers(threads), lambda *_: None, Diagnostics()
    )
    return [event.flood for event in events]


@dataclass(frozen=True)
class Assessed(Assessment):
    """An assessment, with what the study and its run warned of and assumed."""

    diagnostics: Diagnostics = field(default_factory=Diagnostics)


def assessed(study: georisk.Study | Path, threads: int = 2, publish: bool = True) -> Assessed:
    """A study's risk, without writing its results. With `publish`, the floods that it would map are run."""
    study = study if isinstance(study, georisk.Study) else georisk.load_study(study)
    diagnostics = files_for_a_run(study).diagnostics
    calculator = RiskCalculator(Workers(threads), diagnostics)
    risk = calculator.assess_study(study._model, on_flood=(lambda _: None) if publish else None)
    return Assessed(**vars(risk.assessment), diagnostics=diagnostics)
