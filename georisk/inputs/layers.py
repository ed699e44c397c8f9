"""Vector layers in any CRS, read into the grid's metres."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.core.notes import quoted, suggest
from georisk.inputs.files import InputFile
from georisk.inputs.tables import clean_id
from georisk.study.quantities import LENGTH

POINTS, LINES, POLYGONS = 0, 1, 2
_KINDS = ("Point", "Line", "Polygon")
_LEVEE_DATABASE_FIELDS = {"leveeLengthInMiles", "stewardOrgIds"}  # of the USACE National Levee Database
_SHAPES = ("points", "lines", "polygons")


def read_frame(file: InputFile, shapes: Sequence[int]) -> geopandas.GeoDataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):
            kinds = {name: kind for name, kind in pyogrio.list_layers(file.path) if kind}
            names = list(kinds)
            by_kind = (
                [name for name in names if _KINDS[n] in kinds[name] or "Unknown" in kinds[name]]
                for n in shapes
            )
            fitting = next(filter(None, by_kind), names)
            wanted = file.spec.layer or (fitting[0] if len(fitting) == 1 else None)
            if not names:
                raise file.error("holds no geometry. Save the layer from your GIS as a GeoPackage.")
            if wanted is None:
                raise file.error(f"holds the layers {quoted(fitting)}. Choose one with layer on {file.key}.")
            if wanted not in names:
                raise file.error(f'has no layer "{wanted}". {suggest(wanted, names)}')
            if len(names) > 1:
                file.understood(f'layer "{wanted}"')
            return geopandas.read_file(file.path, layer=wanted, where=file.spec.where, on_invalid="fix")
    except (DataSourceError, DataLayerError, ValueError) as error:
        cause = str(error).replace(str(file.path), file.spec.path).split(";")[0].rstrip(".")
        remedy = (
            f'Check where = "{file.spec.where}".' if file.spec.where else "Save it again as a GeoPackage."
        )
        raise file.error(f"cannot be read as a layer ({cause}). {remedy}") from None


class Layer:
    """A layer's features, and their fields by the roles that georisk knows them by."""

    def __init__(
        self, file: InputFile, grid: Grid, noun: str, shapes: Sequence[int], roles: Sequence[str]
    ) -> None:
        self.file, self.noun = file, noun
        for role in file.spec.fields:
            if role not in roles:
                raise file.error(
                    f'fields on {file.key} maps "{role}", which is not used. {suggest(role, roles)}'
                )
        frame = read_frame(file, shapes)
        blank = (frame.geometry.isna() | frame.geometry.is_empty).to_numpy()
        if blank.all():
            filtered = f' where "{file.spec.where}"' if file.spec.where else ""
            raise file.error(f"has no features{filtered}. Add some, or remove {file.key} from the study.")
        if blank.any():
            numbers = quoted(np.flatnonzero(blank) + 1).replace('"', "")
            file.warn(f"features {numbers} have no geometry, and were left out.")
        self._frame = frame[~blank]
        self.crs: CRS = file.crs(frame.crs)
        self._unit = "ft" if _LEVEE_DATABASE_FIELDS & set(frame.columns) else None
        if self._unit and not file.spec.unit:
            file.files.notes.assume(
                f"{file.spec.path} has the National Levee Database's fields, so its heights are feet."
            )
        self.geometry = self._project(grid, shapes)
        kinds = " and ".join(_SHAPES[n] for n in np.unique(shapely.get_dimensions(self.geometry)))
        file.understood(f"{len(self.geometry):,} {kinds}")

    def _project(self, grid: Grid, shapes: Sequence[int]) -> np.ndarray:
        flat = self._frame.geometry.set_crs(self.crs.to_2d(), allow_override=True).to_crs(grid.crs).to_numpy()
        xyz = shapely.get_coordinates(flat, include_z=True) * [grid.crs_unit, grid.crs_unit, 1]
        geometry = shapely.set_coordinates(flat.copy(), xyz)
        west, south, east, north = grid.bounds
        margin = 2 * grid.cell_size
        extent = shapely.box(west - margin, south - margin, east + margin, north + margin)
        if (
            not np.isfinite(xyz[:, :2]).all()
            or not shapely.intersects(shapely.envelope(geometry), extent).any()
        ):
            box = ", ".join(f"{value:.7g}" for value in self._frame.total_bounds)
            raise self.file.error(
                f'misses the DEM. It spans {box} in "{self.crs.name}", and the DEM '
                f"{grid.describe(west, south)} to "
                f'{grid.describe(east, north)} in "{grid.crs and grid.crs.name}". '
                f"Check that it covers the same place, and set crs on {self.file.key} if its CRS is wrong."
            )
        dimensions = shapely.get_dimensions(geometry)
        if (wrong := np.flatnonzero(~np.isin(dimensions, shapes))).size:
            wanted = " or ".join(_SHAPES[n] for n in shapes)
            fault = f"is a {geometry[wrong[0]].geom_type}, but this layer takes {wanted}"
            raise self.file.error(f"{fault}. Convert or remove it.", self.label(wrong[0]))
        if (broken := (dimensions == POLYGONS) & ~shapely.is_valid(geometry)).any():
            geometry[broken] = shapely.make_valid(geometry[broken], method="structure", keep_collapsed=False)
            self.file.warn(f"{broken.sum()} polygons cross themselves, and were repaired.")
        return geometry

    def adopt(self, fields: dict[str, str], whose: str) -> None:
        """Read the layer by a known database's fields, in feet, if it has them.

        The study's own mapping wins.
        """
        present = {role: name for role, name in fields.items() if self.column(name) is not None}
        if len(present) > len(fields) / 2:
            self.file = replace(
                self.file, spec=self.file.spec.model_copy(update={"fields": present | self.file.spec.fields})
            )
            self._unit = "ft"
            self.file.understood(f"{whose} fields")

    def column(self, role: str, required: bool = False) -> pd.Series | None:
        """The field that `fields` maps to the role, or the one of its name, in any letter case."""
        wanted = self.file.spec.fields.get(role, role)
        names = [name for name in self._frame.columns if name != self._frame.geometry.name]
        for name in names:
            # A shapefile cuts names to ten letters.
            if name.strip().lower() in (wanted.lower(), wanted.lower()[:10]):
                return self._frame[name]
        if required or role in self.file.spec.fields:
            remedy = f'Name the right one on {self.file.key}, as fields = {{ {role} = "..." }}.'
            raise self.file.error(f'has no field "{wanted}". It has {quoted(names, 20) or "none"}. {remedy}')
        return None

    @property
    def numeric_fields(self) -> list[str]:
        return list(self._frame.select_dtypes("number").columns)

    def label(self, index: int) -> str:
        ids = self.column("id")
        name = clean_id(ids.iloc[index]) if ids is not None else ""
        return f'{self.noun} "{name}"' if name else f"feature {self._frame.index[index] + 1}"

    def texts(self, role: str) -> list[str]:
        column = self.column(role)
        if column is None:
            return [""] * len(self.geometry)
        codes, values = pd.factorize(column)
        return list(np.array([*map(clean_id, values), ""], object)[codes])

    def ids(self, unique: bool = True) -> list[str]:
        """The id field, or the features' numbers where there is none."""
        if self.column("id") is None:
            self.file.understood("no id field, so numbered from 1")
            return [str(number + 1) for number in self._frame.index]
        ids = pd.Series(self.texts("id"))
        if (ids == "").any():
            raise self.file.error("has no id. Give it one.", self.label(int((ids == "").argmax())))
        if unique and ids.duplicated().any():
            twice = quoted(ids[ids.duplicated()].unique())
            raise self.file.error(f"more than one {self.noun} has the id {twice}. Give each its own.")
        return list(ids)

    def numbers(
        self, role: str, required: bool = False, least: float = -np.inf, most: float = np.inf
    ) -> FloatArray:
        """A field's values, NaN where empty. If it is `required`, none may be empty."""
        column = self.column(role, required)
        if column is None:
            return np.full(len(self.geometry), np.nan)
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        empty = (column.isna() | (column.astype(str).str.strip() == "")).to_numpy()
        sound = np.isfinite(values) & (values >= least) & (values <= most) & ~np.isin(values, (-999, -9999))
        wanted = (
            "a number"
            + (f" from {least:g}" if np.isfinite(least) else "")
            + (f" to {most:g}" if most < np.inf else "")
            + ("" if required else ", or leave it empty")
        )
        faults = []
        for index in np.flatnonzero(~sound & (required | ~empty))[:5]:
            value = "empty" if empty[index] else f'"{column.iloc[index]}"'
            faults.append(self.file.message(f"{column.name} is {value}. Give {wanted}.", self.label(index)))
        if faults:
            raise InputError(*faults)
        return values

    def lengths(self, values: FloatArray) -> FloatArray:
        return (
            values * self.file.factor(LENGTH, self._unit, self.crs) if np.isfinite(values).any() else values
        )

    def heights(self, values: FloatArray) -> FloatArray:
        """In metres on the study's datum. A layer with no heights needs no unit."""
        return self.lengths(values) + (self.file.offset(crs=self.crs) if np.isfinite(values).any() else 0.0)
