"""The files of a new study, which `georisk init` writes."""

import json
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid
from georisk.publish import themes
from georisk.publish.qgis_styles import layer_qml
from georisk.publish.wording import Units
from georisk.publish.writers import write_geotiff, write_layer

SYSTEM_FILE = "system.gpkg"


def _as_toml(value: Any) -> str:
    """A value as TOML on one line. A table that holds only a path is written as that path."""
    if isinstance(value, dict):
        if list(value) == ["path"]:
            return _as_toml(value["path"])
        pairs = ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        items = ", ".join(_as_toml(item) for item in value)
        return f"[{items}]"
    return json.dumps(value, ensure_ascii=False)  # JSON's strings and numbers are TOML's too.


def write_dem(path: Path, heights: FloatArray, grid: Grid) -> None:
    """Write ground levels as a GeoTIFF in metres."""
    theme = themes.theme_for("ground", heights, Units(feet=False))
    write_geotiff(path, heights, grid, theme)


def _write_empty_points(
    path: Path, name: str, grid: Grid, style: themes.Style, text_fields: list[str], number_fields: list[str]
) -> None:
    columns: dict[str, Any] = {field: pd.Series(dtype="string") for field in text_fields}
    columns |= {field: np.zeros(0) for field in number_fields}
    features = GeoDataFrame(columns, geometry=[])
    write_layer(path, name, features, grid, layer_qml(style, "Point"), geometry_type="Point")


def write_system(folder: Path, subbasins: GeoDataFrame, reaches: GeoDataFrame, grid: Grid) -> None:
    """Write the layers to edit, with empty ones for gates and pumps that have the fields to fill in."""
    path = folder / SYSTEM_FILE
    write_layer(path, "subbasins", subbasins, grid, layer_qml(themes.SUBBASINS, "Polygon"))
    if len(reaches):
        write_layer(path, "reaches", reaches, grid, layer_qml(themes.PLAIN_REACHES, "Line"), keeps_z=True)
    _write_empty_points(
        path,
        "gates",
        grid,
        themes.GATES,
        text_fields=["id", "reach", "group"],
        number_fields=["width", "sill", "open_probability"],
    )
    _write_empty_points(
        path,
        "pumps",
        grid,
        themes.PUMPS,
        text_fields=["id", "subbasin", "group"],
        number_fields=["capacity", "reliability", "backflow"],
    )


def write_study_file(folder: Path, **values: Any) -> None:
    """Write study.toml, by filling templates/study.toml.jinja with these values."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("georisk.publish"), trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters["toml"] = _as_toml
    text = templates.get_template("study.toml.jinja").render(system=SYSTEM_FILE, **values)
    (folder / "study.toml").write_text(text, encoding="utf-8")
