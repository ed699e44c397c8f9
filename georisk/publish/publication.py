"""A results folder being written, and the list of what is in it.

Whatever is added here is written at once, and later shows in the QGIS project, the web map and the report.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.cache import Cache
from georisk.core.fingerprints import code_version, fingerprint
from georisk.core.grid import Grid
from georisk.formats.stored import read_stored_raster
from georisk.publish.drawing import Drawing
from georisk.publish.qgis_styles import layer_qml, raster_qml
from georisk.publish.themes import Style, Theme, theme_for
from georisk.publish.wording import Units
from georisk.publish.writers import resample, write_csv, write_geotiff, write_layer

# Each feature's symbol, or None to hide it: on a scenario's maps, and under None on all others.
Symbols = Mapping[str | None, Sequence[str | None]]
GEOPACKAGE = "layers.gpkg"
DAMAGE, HAZARD, RESILIENCE, UNCERTAINTY = "Damage", "Hazard", "Resilience", "Uncertainty"
RANKING, RETURN_PERIODS, SOURCES = "Reaches to fix first", "Return periods", "Risk by source"
CRESTS, RISK, SCENARIOS, SYSTEM, TERRAIN = "Crests", "Risk to life", "Scenarios", "Levee system", "Terrain"


@dataclass(frozen=True)
class RasterEntry:
    path: str
    theme: Theme
    group: tuple[str, ...]  # its place in the layer tree
    probe: str  # its name where a click on the web map shows its value, or ""
    key: str  # of its contents

    @property
    def scenario(self) -> str | None:
        return self.group[1] if self.group[0] == SCENARIOS else None


@dataclass(frozen=True)
class LayerEntry:
    name: str
    title: str
    shape: str  # "Point", "Line" or "Polygon"
    style: Style
    group: tuple[str, ...]


@dataclass(frozen=True)
class Overlay:
    """A layer that is drawn over every map."""

    name: str
    title: str
    shape: str
    style: Style
    features: GeoDataFrame
    by_scenario: Symbols

    def symbols(self, scenario: str | None) -> Sequence[str | None]:
        if scenario in self.by_scenario:
            return self.by_scenario[scenario]
        return list(self.features[self.style.field]) if self.style.field else [""] * len(self.features)


@dataclass
class Section:
    """A part of the report. Its blocks are paragraphs, lists, tables, and figures as (path, caption)."""

    title: str
    level: int = 2
    blocks: list[str | list[str] | pd.DataFrame | tuple[str, str]] = field(default_factory=list)


@dataclass
class Publication:
    folder: Path
    earlier: Path  # where the last run's results are
    cache: Cache
    title: str
    units: Units
    source_grid: Grid  # of the arrays that are added
    grid: Grid  # of the files
    extent: tuple[float, float, float, float]  # the study area's, in metres
    rasters: dict[str, RasterEntry] = field(default_factory=dict)
    layers: list[LayerEntry] = field(default_factory=list)
    overlays: list[Overlay] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    def file(self, path: str) -> Path:
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / path

    def _write(self, path: str, inputs: object, write: Callable[[Path], None]) -> str:
        """The last run's file serves if it had the same inputs and is as it was written.

        Returns their key.
        """
        key = fingerprint(code_version("**/*.py"), inputs)
        with suppress(OSError):
            if known := self.cache.get(key):
                data = (self.earlier / path).read_bytes()
                if known["digest"] == fingerprint(data):
                    self.file(path).write_bytes(data)
                    return key
        write(self.file(path))
        self.cache.put(key, {"digest": np.array(fingerprint(self.file(path).read_bytes()))})
        return key

    def add_raster(
        self,
        path: str,
        values: FloatArray,
        group: Sequence[str],
        probe: str = "",
        kind: str = "",
        title: str = "",
    ) -> RasterEntry:
        """A map in SI. Its `kind`, by default the name of its file, chooses its theme."""
        theme = theme_for(kind or Path(path).stem.rstrip("_.0123456789"), values, self.units)
        theme = replace(theme, title=title or theme.title)
        shown = resample(values, self.source_grid, self.grid) / np.float32(theme.size)
        key = self._write(
            path, (shown, self.grid, theme), lambda file: write_geotiff(file, shown, self.grid, theme)
        )
        self.file(path).with_suffix(".qml").write_text(raster_qml(theme), encoding="utf-8")
        self.rasters[path] = RasterEntry(path, theme, tuple(group), probe, key)
        return self.rasters[path]

    def read(self, entry: RasterEntry, stride: int = 1) -> FloatArray:
        """A raster as it was written, in the unit shown."""
        return read_stored_raster(self.folder / entry.path, stride)

    def add_layer(
        self,
        name: str,
        title: str,
        features: GeoDataFrame,
        style: Style,
        group: Sequence[str],
        overlay: bool = False,
        by_scenario: Symbols | None = None,
    ) -> None:
        """Features in the grid's metres, with SI columns. Overlays are drawn in the order added."""
        if features.empty:
            return
        shape = next(kind for kind in ("Point", "Line", "Polygon") if kind in features.geom_type.iloc[0])
        stored = style.only(features[style.field]) if style.field else style
        write_layer(
            self.file(GEOPACKAGE), name, self.units.convert(features), self.grid, layer_qml(stored, shape)
        )
        self.layers.append(LayerEntry(name, title, shape, stored, tuple(group)))
        if overlay:
            self.overlays.append(Overlay(name, title, shape, style, features, by_scenario or {}))

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        """A table with SI columns."""
        if not table.empty:
            write_csv(self.file(f"tables/{name}.csv"), self.units.convert(table))

    def add_section(self, title: str, level: int = 2) -> None:
        self.sections.append(Section(title, level))

    def tell(self, *blocks: str | list[str] | pd.DataFrame) -> None:
        """Add paragraphs, lists, and tables with SI columns to the report's last section."""
        self.sections[-1].blocks += [block for block in blocks if len(block)]

    def add_figure(self, name: str, figure: Drawing, caption: str) -> None:
        """Save a figure, and add it to the report's last section."""
        path = f"figures/{name}.png"
        self._write(
            path,
            figure.inputs,
            lambda file: figure.draw().savefig(file, dpi=150, metadata={"Software": None}),
        )
        self.sections[-1].blocks.append((path, caption))

    def leave_unshown(self, scenarios: set[str]) -> None:
        """Their rasters stay on disk, but out of the QGIS project and the web map."""
        self.rasters = {
            path: entry for path, entry in self.rasters.items() if entry.scenario not in scenarios
        }

    def first_of(self, group: tuple[str, ...]) -> RasterEntry:
        return next(entry for entry in self.rasters.values() if entry.group == group)

    @property
    def scenarios(self) -> list[str]:
        return list(dict.fromkeys(entry.scenario for entry in self.rasters.values() if entry.scenario))

    @property
    def opening_raster(self) -> RasterEntry:
        """What a map opens on: the total individual risk, or else the first depth."""
        depths = [entry for path, entry in self.rasters.items() if Path(path).name.startswith("depth")]
        return self.rasters.get("individual_risk.tif") or next(
            iter(depths), self.rasters["terrain/ground.tif"]
        )
