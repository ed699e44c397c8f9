"""Vector layers in any CRS, read into the grid's metres."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.headers import bare_name, header_unit, is_percent
from georisk.formats.layers.frames import POLYGONS, is_table, read_frame
from georisk.formats.layers.levee_database import is_levee_database
from georisk.formats.layers.projection import project_shapes
from georisk.formats.missing import CodeFinder, code_finder, find_amount_codes, find_codes, find_stray_zeros
from georisk.formats.names import spelt_alike
from georisk.formats.numbers import parse_numbers
from georisk.formats.parsing import clean_id
from georisk.study.quantities import DISCHARGE, LENGTH, Kind, unit_factor

_SHAPES = ("points", "lines", "polygons")
FAR = 100e3  # m
_CUT = 10  # letters in a shapefile's field name
_COLLECT = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)


def _unit_in(name: str, kind: Kind) -> str | None:
    with suppress(ValueError):
        if (unit := header_unit(name)) and unit_factor(unit, kind):
            return unit
    return None


def _repaired(file: InputFile, shapes: np.ndarray) -> np.ndarray:
    """Valid polygons, and of a mixed collection only its parts of the highest dimension."""
    shapes = shapes.copy()
    for index in np.flatnonzero((shapely.get_type_id(shapes) == 7) & ~shapely.is_empty(shapes)):
        parts, dimension = (
            shapely.get_parts(shapely.get_parts(shapes[index])),
            shapely.get_dimensions(shapes[index]),
        )
        shapes[index] = _COLLECT[dimension](parts[shapely.get_dimensions(parts) == dimension])
    if (broken := (shapely.get_dimensions(shapes) == POLYGONS) & ~shapely.is_valid(shapes)).any():
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
        file.warn(f"{broken.sum()} polygons cross themselves, and were repaired.")
    return shapes


class Layer:
    """A layer's features, and their fields by the roles that georisk knows them by."""

    def __init__(
        self, file: InputFile, grid: Grid, noun: str, shapes: Sequence[int], roles: Sequence[str]
    ) -> None:
        self.file, self.noun, self._roles, self._grid = file, noun, roles, grid
        for role in file.spec.fields.keys() - {*roles, *"xy" * is_table(file)}:
            raise file.error(f'fields on {file.key} maps "{role}", which is not used. {suggest(role, roles)}')
        self._frame = frame = read_frame(file, shapes)
        self.names = [name for name in frame.columns if name != frame.geometry.name]
        self.crs: CRS = file.crs(frame.crs)
        self.is_levee_database = is_levee_database(frame)
        self._units = {LENGTH: "ft", DISCHARGE: "gpm"} if self.is_levee_database else {}
        projected = project_shapes(file, frame.geometry.to_numpy(), self.crs, grid, self.label)
        geometry = _repaired(file, projected)
        if (blank := shapely.is_missing(geometry) | shapely.is_empty(geometry)).all():
            raise file.error("has no polygon with an area. Redraw them.")
        if blank.any():
            numbers = quoted(frame.index[blank] + 1).replace('"', "")
            file.warn(f"features {numbers} have no geometry, and were left out.")
        self._frame, self.geometry = frame[~blank], geometry[~blank]
        dimensions = shapely.get_dimensions(self.geometry)
        if (wrong := np.flatnonzero(~np.isin(dimensions, shapes))).size:
            wanted = " or ".join(_SHAPES[n] for n in shapes)
            fault = f"is a {self.geometry[wrong[0]].geom_type}, but this layer takes {wanted}"
            raise file.error(f"{fault}. Convert or remove it.", self.label(wrong[0]))
        file.understood(f"{len(self.geometry):,} {' and '.join(_SHAPES[n] for n in np.unique(dimensions))}")

    def keep(self, chosen: BoolArray) -> None:
        self._frame, self.geometry = self._frame[chosen], self.geometry[chosen]

    def warn_of_strays(self) -> None:
        if self.is_levee_database:  # Its downloads cover whole states.
            return
        distances = shapely.distance(self.geometry, shapely.box(*self._grid.bounds))
        for index in np.flatnonzero(distances > FAR)[:5].tolist():
            place = ", ".join(
                f"{n:.7g}" for n in shapely.get_coordinates(self._frame.geometry.iloc[index])[0]
            )
            fault = f"({place}) lies {distances[index] / 1000:,.0f} km from the DEM"
            self.file.warn(f"{fault}. Check the signs and the order of its coordinates.", self.label(index))

    def adopt(self, fields: dict[str, str], whose: str) -> None:
        """Read the layer by a known database's fields, in feet, if it has them. The study's mapping wins."""
        present = {role: name for role, name in fields.items() if self.column(name) is not None}
        if len(present) > len(fields) / 2:
            spec = self.file.spec.model_copy(update={"fields": present | self.file.spec.fields})
            self.file, self._units = replace(self.file, spec=spec), {LENGTH: "ft"}
            self.file.understood(f"{whose} fields")

    def _cut_name(self, role: str, wanted: str) -> str:
        """As a shapefile holds it. Of two names that are cut alike, the second ends in _1."""
        alike = [other for other in self._roles if other[:_CUT] == wanted[:_CUT]]
        if role not in alike[1:] or role in self.file.spec.fields:
            return wanted[:_CUT]
        second = f"{wanted[: _CUT - 2]}_1"
        if second in map(str.lower, self.names):
            self.file.assume(f'In {self.file.spec.path}, "{second}" is {role}, cut short.')
        return second

    def column(self, role: str, required: bool = False) -> pd.Series | None:
        """The field that `fields` maps to the role, or the one of its name, in any letter case."""
        wanted = self.file.spec.fields.get(role, role).strip().lower()
        names = {re.sub(r"\s+", "_", name.strip().lower()): name for name in self.names[::-1]}
        name = names.get(wanted.replace(" ", "_")) or names.get(self._cut_name(role, wanted))
        with_unit = [
            name
            for name in self.names
            if bare_name(name) == wanted.replace("_", " ")
            and ("(" in name or _unit_in(name, LENGTH) or _unit_in(name, DISCHARGE))
        ]
        if name is None and with_unit:
            if is_table(self.file):
                name = with_unit[0]
            elif not required:
                self.file.warn(
                    f'its field "{with_unit[0]}" is not used. If it should be, add fields = {{ {role} = '
                    f'"{with_unit[0]}" }} on {self.file.key}.'
                )
        if name is None and (required or role in self.file.spec.fields):
            remedy = f'Name the right one on {self.file.key}, as fields = {{ {role} = "..." }}.'
            asked = self.file.spec.fields.get(role, role)
            raise self.file.error(
                f'has no field "{asked}". It has {quoted(self.names, 20) or "none"}. {remedy}'
            )
        return None if name is None else self._frame[name]

    @property
    def numeric_fields(self) -> list[str]:
        return self.names if is_table(self.file) else list(self._frame.select_dtypes("number").columns)

    def label(self, index: int) -> str:
        ids = self.column("id")
        name = clean_id(ids.iloc[index]) if ids is not None else ""
        return f'{self.noun} "{name}"' if name else f"feature {self._frame.index[index] + 1}"

    def texts(self, role: str, required: bool = False, respell: bool = True) -> list[str]:
        """With `respell`, texts that differ only in case or spaces all take the first spelling."""
        column = self.column(role, required)
        if column is None:
            return [""] * len(self.geometry)
        codes, values = pd.factorize(column)
        names = [clean_id(value) for value in values]
        if respell:
            names = spelt_alike(names, self.file, str(column.name))
        return list(np.array([*names, ""], object)[codes])

    def ids(self, unique: bool = True, respell: bool = False) -> list[str]:
        """The id field, or the features' numbers where there is none.

        `respell` is for features that others refer to by their ids.
        """
        if self.column("id") is None:
            self.file.understood('no id field, so numbered from 1; fields = { id = "..." } names one')
            return [str(number + 1) for number in self._frame.index]
        ids = pd.Series(self.texts("id", respell=respell))
        if (ids == "").any():
            raise self.file.error("has no id. Give it one.", self.label(int((ids == "").argmax())))
        if unique and ids.duplicated().any():
            twice = quoted(ids[ids.duplicated()].unique())
            raise self.file.error(f"more than one {self.noun} has the id {twice}. Give each its own.")
        return list(ids)

    def _parsed(self, column: pd.Series, is_fraction: bool) -> tuple[FloatArray, BoolArray]:
        """A field's values, and where it is empty. Text is read as a table's cells are."""
        whole = None if not is_fraction else 100 if is_percent(str(column.name)) else 1
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(float, na_value=np.nan) / (whole or 1), column.isna().to_numpy()
        codes, texts = pd.factorize(column)
        facts = self._frame.attrs
        numbers = parse_numbers(
            map(str, texts), facts.get("delimiter"), lambda: facts.get("decimal_mark"), whole
        )
        if numbers.unclear is not None:
            fault = f'{column.name} is "{texts[numbers.unclear]}", which could be thousands or decimals'
            feature = self.label(int((codes == numbers.unclear).argmax()))
            raise self.file.error(f"{fault}. Store it as a number.", feature)
        return np.append(numbers.values, np.nan)[codes], np.append(numbers.is_empty, True)[codes]

    def _warn_of_codes(self, column: pd.Series, is_code: BoolArray, outcome: str = "as empty") -> None:
        if is_code.any():
            first = int(is_code.argmax())
            self.file.warn(
                f'{column.name} is "{column.iloc[first]}" in {is_code.sum():,} features, which looks like a '
                f"code for a missing value, and was read {outcome}. The first is {self.label(first)}."
            )

    def _refuse(self, column: pd.Series, is_wrong: BoolArray, remedy: Callable[[int], str]) -> None:
        wrong = np.flatnonzero(is_wrong).tolist()
        faults = []
        for index in wrong[:5]:
            value = f'"{column.iloc[index]}"' if clean_id(column.iloc[index]) else "empty"
            faults.append(self.file.message(f"{column.name} is {value}. {remedy(index)}", self.label(index)))
        if len(wrong) > 5:
            faults.append(
                self.file.message(f"{column.name} is as wrong in {len(wrong) - 5:,} more features.")
            )
        if faults:
            raise InputError(*faults)

    def numbers(
        self,
        role: str,
        required: bool = False,
        least: float = -np.inf,
        most: float = np.inf,
        kind: Kind | None = None,
        heights: bool = False,
    ) -> FloatArray:
        """A field's values, NaN where empty or a code for that. If it is `required`, none may be.

        They stay in the field's own unit. `kind` and `heights` choose the rule for their codes.
        """
        column = self.column(role, required)
        if column is None:
            return np.full(len(self.geometry), np.nan)
        values, is_empty = self._parsed(column, most == 1)
        is_percentage = most == 1 and is_percent(str(column.name))
        find: CodeFinder = find_amount_codes
        if kind and np.isfinite(values).any():
            find = code_finder(kind, self.factor(kind, str(column.name)), heights)
        elif most < np.inf:
            find = find_codes
        is_code = find(values * (100 if is_percentage else 1)) & np.isfinite(values)
        is_sound = np.isfinite(values) & (values >= least) & (values <= most) & ~is_code
        wanted = (
            "a number"
            + (f" from {least:g}" if np.isfinite(least) else "")
            + (f" to {most:g}" if most < np.inf else "")
            + ("" if required else ", or leave it empty")
        )

        def remedy(index: int) -> str:
            if is_code[index]:
                return f"That looks like a code for a missing value. Give {wanted}."
            if most == 1 < values[index] <= 100:
                return f"Give {wanted}. If it is a percentage, give {values[index] / 100:g}."
            return f"Give {wanted}."

        self._refuse(column, ~is_sound & (required | ~(is_empty | is_code)), remedy)
        self._warn_of_codes(column, is_code)
        return np.where(is_code, np.nan, values)

    def factor(self, kind: Kind, name: str = "") -> float:
        """What turns values into SI. A field's `name` may give their unit."""
        unit = _unit_in(name, kind)
        if self.is_levee_database and kind == LENGTH and not (unit or self.file.spec.unit):
            self.file.assume(
                f"{self.file.spec.path} has the National Levee Database's fields, so its heights are feet."
            )
        return self.file.factor(kind, unit or self._units.get(kind), self.crs)

    def _offset(self, name: str) -> float:
        study, spec = self.file.files.datum, self.file.spec
        is_elsewhere = study and not re.search(r"(?i)navd|north american vertical", study)
        if self.is_levee_database and is_elsewhere and not spec.given("datum", "datum_offset"):
            self.file.warn(
                f"the National Levee Database's heights are above NAVD88, but the study's are above "
                f'"{study}". Set datum_offset on {self.file.key}.'
            )
        return self.file.named_offset(name, self.crs)

    def to_si(self, values: FloatArray, kind: Kind, name: str = "", heights: bool = False) -> FloatArray:
        """A field's `name` may give their unit and datum. A layer with no such values needs neither."""
        if not np.isfinite(values).any():
            return values
        return values * self.factor(kind, name) + (self._offset(name) if heights else 0.0)

    def quantities(
        self, role: str, kind: Kind, required: bool = False, least: float = -np.inf, heights: bool = False
    ) -> FloatArray:
        """In SI, and with `heights` on the study's datum."""
        values = self.numbers(role, required, least, kind=kind, heights=heights)
        if (column := self.column(role)) is None:
            return values
        name = str(column.name)
        if heights and (values == 0).any():
            is_stray = find_stray_zeros(values * self.factor(kind, name))
            self._warn_of_codes(
                column, is_stray, "as it stands, since it may not be empty" if required else "as empty"
            )
            values = np.where(is_stray & (not required), np.nan, values)
        return self.to_si(values, kind, name, heights)
