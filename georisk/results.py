"""A finished run, read from its folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import suggest
from georisk.core.errors import InputError
from georisk.formats import stored
from georisk.publish.contents.summary import FORMAT
from georisk.publish.folder import finish_moving
from georisk.publish.publication import GEOPACKAGE
from georisk.publish.wording import Units

_OVERVIEW = {
    "scenarios": (
        "scenario",
        [
            "probability",
            "return_period",
            "flooded_area_km2",
            "max_depth_m",
            "people_exposed",
            "fatalities",
            "damage",
        ],
    ),
    "families": (
        "family",
        ["flood_probability", "expected_fatalities", "expected_damage", "share_of_damage_in_rare_tail"],
    ),
    "reaches": ("reach", ["rank", "failure_frequency", "share_of_risk", "share_removed"]),
    "measures": (
        "measure",
        [
            "expected_fatalities",
            "expected_damage",
            "present_cost",
            "csx",
            "benefit_cost_ratio",
            "share_losing",
        ],
    ),
    "variants": (
        "variant",
        [
            "failure_frequency",
            "max_individual_risk",
            "expected_fatalities",
            "fatalities_averted",
            "expected_damage",
        ],
    ),
}


@dataclass(frozen=True)
class _Page:
    path: Path

    def _repr_html_(self) -> str:
        page = escape(self.path.read_text(encoding="utf-8"))
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 680px; border: 0"></iframe>'


@dataclass(frozen=True)
class _Picture:
    path: Path

    def _repr_png_(self) -> bytes:
        return self.path.read_bytes()


def overview(summary: dict[str, Any]) -> list[pd.DataFrame]:
    """The main tables, in words and in the study's units."""
    units, tables = Units(summary["file_unit"] == "ft", summary.get("currency") or ""), []
    for key, (noun, columns) in _OVERVIEW.items():
        table = pd.DataFrame([{noun: name, **row} for name, row in summary.get(key, {}).items()])
        if "return_period" in table:
            table = table.dropna(axis=1, how="all")
        tables.append(
            units.words(table[[c for c in (noun, *columns) if c in table]][: 5 if key == "reaches" else None])
        )
    risk = summary.get("risk", {})
    rows = [
        (units.heading(key), units.cell(key, value))
        for key, value in risk.items()
        if isinstance(value, float)
    ]
    rows += [(f"{row['name']}: {row['limit']}", row["verdict"]) for row in risk.get("criteria", {}).values()]
    return [table for table in (*tables, pd.DataFrame(rows, columns=["Risk", "Result"])) if not table.empty]


class Results:
    """What `run`, `compare` and `load_results` return.

    `summary` is summary.json; the rest is read from `folder`. Tables, layers and rasters are as the files
    hold them: SI, unless the study set `[output] unit = "ft"`.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self.summary = folder, summary

    def _choose(self, name: str, known: Iterable[str], noun: str) -> str:
        if name not in (names := list(known)):
            raise InputError(f'{self.folder}: there is no {noun} "{name}". {suggest(name, names)}')
        return name

    def _file(self, folder: str, name: str, suffix: str, noun: str) -> Path:
        paths = [
            path
            for path in map(Path, self.summary["files"])
            if path.suffix == suffix and path.parent == Path(folder)
        ]
        return self.folder / folder / (self._choose(name, (path.stem for path in paths), noun) + suffix)

    def table(self, name: str) -> pd.DataFrame:
        """A table of the tables folder, such as "scenarios" or "fn_curve"."""
        return stored.read_stored_table(self._file("tables", name, ".csv", "table"))

    def layer(self, name: str) -> GeoDataFrame:
        """A layer of layers.gpkg, such as "reaches"."""
        path = self.folder / GEOPACKAGE
        return stored.read_stored_layer(path, self._choose(name, stored.list_stored_layers(path), "layer"))

    def raster(self, name: str, *, scenario: str | None = None) -> FloatArray:
        """A north-up array, NaN for nodata, of "individual_risk", "depth_100", a scenario's map, or any by
        its path.
        """
        scenarios = self.summary.get("scenarios", {})
        if scenario is None:
            if f"{name}.tif" in self.summary["files"]:
                return stored.read_stored_raster(self.folder / f"{name}.tif")
            folders = {
                Path(path).stem: Path(path).parent.name
                for path in self.summary["files"]
                if path.endswith(".tif") and path.count("/") < 2
            }
            folder = folders[self._choose(name, folders, "raster outside a scenario named")]
            return stored.read_stored_raster(self.folder / folder / f"{name}.tif")
        folder = scenarios[self._choose(scenario, scenarios, "scenario")]["folder"]
        return stored.read_stored_raster(self._file(folder, name, ".tif", "raster"))

    def figure(self, name: str) -> object:
        """A figure of the figures folder, such as "fn_curve", for a notebook to show."""
        return _Picture(self._file("figures", name, ".png", "figure"))

    def map(self) -> object:
        """The web map, for a notebook to show."""
        return _Page(self._file(".", "map", ".html", "page"))

    def __repr__(self) -> str:
        return f"<Results of {self.summary['name']!r} in {self.folder}>"

    def _repr_html_(self) -> str:
        tables = "".join(table.to_html(index=False) for table in overview(self.summary))
        return f"<h4>{escape(self.summary['name'])}</h4>{tables}"


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results that `run` or `compare` wrote to a folder, with this release or any before it."""
    path = Path(folder).absolute()
    finish_moving(path)
    if (summary := stored.read_summary(path)) is None:
        raise InputError(
            f"{folder}: holds no summary.json of georisk's. Give the results folder of a finished run."
        )
    if summary["format"] != FORMAT:
        raise InputError(
            f"{folder}: holds results of format {summary['format']}, and this georisk reads {FORMAT}. "
            "Upgrade georisk."
        )
    return Results(path, summary)
