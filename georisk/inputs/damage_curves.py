"""Depth-damage curves, from a plain table or as the USACE, HEC-FDA, Hazus and the JRC lay them out."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.constants import foot

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.core.series import CurvePoints
from georisk.formats.files import Files, InputFile
from georisk.formats.hec_fda import OccupancyType, read_occupancy_types
from georisk.formats.hec_fda_sections import is_hec_fda
from georisk.formats.names import name_key, respelt
from georisk.formats.parsing import clean_id
from georisk.formats.tables.columns import AMOUNT, FRACTION, ID, Column, read_columns
from georisk.formats.tables.text import TextTable, read_table
from georisk.inputs.curves import rising_points
from georisk.study.consequences import DamageSpec
from georisk.study.quantities import LENGTH
from georisk.study.spelling import resolved

STRUCTURE = "structure"
CONTENTS = "contents"
_UNHARMED = (np.zeros(1), np.zeros(1))  # the curve of something that no water damages
_HAZUS_DEPTH = re.compile(r"([mp])(\d+)")  # a header such as m4 or p12: minus or plus so many feet
_JRC_DEPTH = re.compile(r"([\d.]+) ?m")  # a header such as "0.5 m"
_FEWEST_DEPTH_COLUMNS = 3  # by which a table is known as one of those two


class _CurveInFile(NamedTuple):
    file: InputFile
    depths: FloatArray  # m over the floor, rising
    shares: FloatArray  # of the value


@dataclass
class DamageCurves:
    """All the curves in a study's files, each a share of the value against the depth in m over the floor.

    A curve is known by its part, STRUCTURE or CONTENTS, and by its key, which is the `name_key` of its name.
    """

    files: Files
    spec: DamageSpec
    known: dict[tuple[str, str], _CurveInFile] = field(default_factory=dict)  # by part and key
    hazus_ids: dict[tuple[str, str], list[str]] = field(default_factory=dict)  # by part and occupancy's key
    spellings: dict[str, str] = field(default_factory=dict)  # by key, for messages
    hec_fda_types: dict[str, OccupancyType] = field(default_factory=dict)  # by key

    def add(self, file: InputFile, part: str, name: object, depths: ArrayLike, shares: ArrayLike) -> None:
        """Checks a curve and keeps it. Its points may be in any order."""
        key = name_key(name)
        label = f'curve "{name}"'
        order = np.argsort(depths)
        depths = np.asarray(depths, float)[order]
        shares = np.asarray(shares, float)[order]
        if len(depths) < 2 or not key:
            raise file.error("has one point, or no name. Check the spelling in each of its rows.", label)
        if (part, key) in self.known or not np.diff(depths).all():
            raise file.error("is given twice, or has a depth twice. Give each once.", label)
        is_fraction = (shares >= 0) & (shares <= 1 + 1e-6)
        if not is_fraction.all():
            remedy = "Give a fraction from 0 to 1, or put % in the header."
            raise file.error(f"has a damage of {shares[~is_fraction][0]:g}. {remedy}", label)
        self.known[part, key] = _CurveInFile(file, depths, shares)
        self.spellings[key] = clean_id(name).lower()

    def find(self, occupancy: str, part: str, label: str) -> CurvePoints:
        """The curve for one part of an occupancy. `label` names a feature that needs it, for messages.

        A curve that falls is levelled. Contents with no curves of their own take the structure's.
        """
        key = self._curve_key(occupancy, part)
        if hazus_ids := self.hazus_ids.get((part, key)):
            if len(hazus_ids) > 1:
                raise InputError(
                    f'{label}: the occupancy "{occupancy}" has {len(hazus_ids)} Hazus curves: '
                    f'{quoted(hazus_ids, 5)}. Choose by id in damage.occupancies, as "{occupancy}" = '
                    "[structure, contents]."
                )
            key = hazus_ids[0]
        if (part, key) in self.known:
            return self._levelled(part, key)
        if key in self.hec_fda_types:
            return _without_curve(self.hec_fda_types[key], part, label)
        if part == CONTENTS and self._assume_contents_as_structure(occupancy):
            return self.find(occupancy, STRUCTURE, label)
        names = self._names(part)
        remedy = f"{suggest(key, names)} Or map it in damage.occupancies." if names else "Add damage.curves."
        raise InputError(f'{label}: there is no {part} curve for the occupancy "{occupancy}". {remedy}')

    def hec_fda_contents(self, occupancy: str) -> OccupancyType | None:
        """The occupancy type of HEC-FDA that gives an occupancy's contents curve, if one does."""
        occupancy_type = self.hec_fda_types.get(self._curve_key(occupancy, CONTENTS))
        return occupancy_type if occupancy_type and "C" in occupancy_type.curves else None

    def _curve_key(self, occupancy: str, part: str) -> str:
        """The key of the curve that damage.occupancies gives an occupancy, or else of its own name."""
        mapped = {name_key(name): names for name, names in self.spec.occupancies.items()}
        structure, contents = mapped.get(name_key(occupancy), (occupancy, occupancy))
        return name_key(contents if part == CONTENTS else structure)

    def _names(self, part: str) -> list[str]:
        return [self.spellings[key] for known_part, key in self.known if known_part == part]

    def _paths(self, part: str) -> set[str]:
        return {curve.file.spec.path for (known_part, _), curve in self.known.items() if known_part == part}

    def _levelled(self, part: str, key: str) -> CurvePoints:
        """A known curve, raised to its highest so far, and without the points that change nothing."""
        file, depths, shares = self.known[part, key]
        label = f'{part} curve "{self.spellings[key]}"'
        if (np.diff(shares) < 0).any():
            file.warn("falls with rising water, and was levelled.", label)
        is_from_hec_fda = key in self.hec_fda_types and self.hec_fda_types[key].file is file
        if is_from_hec_fda and 0 < shares.max() <= 0.01:
            file.warn(
                f"never passes {100 * shares.max():g} %. If its values are fractions, multiply them by 100.",
                label,
            )
        points = np.column_stack([depths, np.maximum.accumulate(shares)])
        if len(points) > 2:
            points = shapely.get_coordinates(shapely.LineString(points).simplify(1e-7))
        return points[:, 0], points[:, 1]

    def _assume_contents_as_structure(self, occupancy: str) -> bool:
        """Whether contents that lack a curve may take the structure's. If so, that is told as assumed."""
        if not self._names(CONTENTS):
            self.files.diagnostics.assume(
                "Contents have no damage curves of their own, so they take the structure's."
            )
            return True
        if file := self._file_without_contents(occupancy):
            self.files.diagnostics.assume(
                file.message("has no curves for contents, so they take the structure's.")
            )
            return True
        return False

    def _file_without_contents(self, occupancy: str) -> InputFile | None:
        """The file of an occupancy's structure curve, if no contents curves are meant to go with it.

        They would be in the same file, or in a file of contents alone, as Hazus's are.
        """
        key = self._curve_key(occupancy, STRUCTURE)
        if key != self._curve_key(occupancy, CONTENTS):
            return None
        key = self.hazus_ids.get((STRUCTURE, key), [key])[0]
        if (STRUCTURE, key) not in self.known:
            return None
        file = self.known[STRUCTURE, key].file
        with_contents = self._paths(CONTENTS)
        with_contents_alone = with_contents - self._paths(STRUCTURE)
        if file.spec.path in with_contents or with_contents_alone:
            return None
        return file


def _without_curve(occupancy_type: OccupancyType, part: str, label: str) -> CurvePoints:
    """The curve for a part that an occupancy type of HEC-FDA has none for.

    HEC-FDA does no damage to contents that have no curve. Any other lack of a curve is an error.
    """
    file = occupancy_type.file
    if occupancy_type.is_in_money:
        fault = "gives its damage in money and not in percent"
    elif part == STRUCTURE:
        fault = "has no S row with values"
    else:
        file.warn(
            "has no C row with values, so the contents of its buildings take no damage, as in HEC-FDA. To "
            "count them, add the row, or choose a curve for them in damage.occupancies.",
            occupancy_type.label,
        )
        return _UNHARMED
    raise InputError(
        f"{label}: the {occupancy_type.label} in {file.spec.path} {fault}. Give its damage as percents of "
        "the value, in rows S and C, or choose another curve in damage.occupancies."
    )


def _read_hec_fda(file: InputFile, text: str, curves: DamageCurves) -> None:
    for occupancy_type in read_occupancy_types(file, text):
        key = name_key(occupancy_type.name)
        if earlier := curves.hec_fda_types.get(key):
            raise file.error(f"is also in {earlier.file.spec.path}. Give each once.", occupancy_type.label)
        curves.hec_fda_types[key] = occupancy_type
        for part, letter in ((STRUCTURE, "S"), (CONTENTS, "C")):
            if letter in occupancy_type.curves:
                curves.add(file, part, occupancy_type.name, *occupancy_type.curves[letter])


def _mean_percent(distribution: dict[str, Any]) -> float:
    """The mean of one of the USACE's distributions of damage: triangular, normal, or one value."""
    parameters = distribution["parameters"]
    if "mostlikely" in parameters:
        return (parameters["min"] + parameters["mostlikely"] + parameters["max"]) / 3
    return parameters["mean"] if "mean" in parameters else parameters["value"]


def _read_usace(file: InputFile, text: str, curves: DamageCurves) -> None:
    """Adds the functions of depth alone from the USACE's JSON, which is in feet and percent.

    Those for salt, waves and erosion are passed over.
    """
    try:
        for name, occupancy in json.loads(text)["occupancytypes"].items():
            for part, component in occupancy["componentdamagefunctions"].items():
                functions = component["damagefunctions"]
                function = functions.get("depth") or functions.get("default")
                if not function:
                    continue
                points = function["damagefunction"]
                depths = np.multiply(points["xvalues"], foot)
                shares = [_mean_percent(distribution) / 100 for distribution in points["ydistributions"]]
                curves.add(file, part, name, depths, shares)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise file.error(
            "is JSON, but not the USACE's occupancy types. Give that file, or a table."
        ) from None
    file.understood("USACE occupancy types, in feet and percent")


def _depth_columns(table: TextTable, pattern: re.Pattern[str]) -> dict[int, re.Match[str]]:
    """The columns whose headers are depths, each with its match, or none if they are too few."""
    matches = {}
    for column, header in enumerate(table.header):
        if match := pattern.fullmatch(header.lower()):
            matches[column] = match
    return matches if len(matches) >= _FEWEST_DEPTH_COLUMNS else {}


def _numbers_by_row(table: TextTable, columns: Iterable[int]) -> FloatArray:
    return np.transpose([table.numbers(column) for column in columns])


def _read_hazus(table: TextTable, columns: dict[int, re.Match[str]], curves: DamageCurves) -> None:
    """Adds Hazus's curves of one part: a row for each, which starts with its id, in feet and percent."""
    part = CONTENTS if table.header[0].lower().startswith("cont") else STRUCTURE
    depths = []
    for header in columns.values():
        sign = -1 if header[1] == "m" else 1
        depths.append(foot * int(header[2]) * sign)
    occupancy_column = table.find("occupancy")
    for row, percents in zip(table.rows.values(), _numbers_by_row(table, columns), strict=True):
        curve_id = row[0]
        curves.add(table.file, part, curve_id, depths, percents / 100)
        occupancy = name_key(row[occupancy_column])
        curves.hazus_ids.setdefault((part, occupancy), []).append(clean_id(curve_id))
    table.file.understood(f"Hazus {part} curves, in feet and percent")


def _read_jrc(table: TextTable, columns: dict[int, re.Match[str]], curves: DamageCurves) -> None:
    """Adds the Joint Research Centre's curves for the study's region: a row for each type, in metres."""
    continent_column = table.find("continent")
    type_column = table.find("type")
    regions = dict.fromkeys(row[continent_column].lower() for row in table.rows.values())
    region = resolved((curves.spec.region or "").lower(), regions)
    if region not in regions:
        raise table.file.error(f"has curves by continent. Set damage.region. {suggest(region, regions)}")
    last_column = max(columns)  # It is empty where a continent has no curve for a type.
    table.rows = {
        line: row
        for line, row in table.rows.items()
        if row[continent_column].lower() == region and row[last_column]
    }
    depths = [float(header[1]) for header in columns.values()]
    for row, shares in zip(table.rows.values(), _numbers_by_row(table, columns), strict=True):
        curves.add(table.file, STRUCTURE, row[type_column], depths, shares)
    table.file.understood(f"JRC curves for {region}, in metres")


def _read_plain(file: InputFile, curves: DamageCurves) -> None:
    """Adds the curves of a table that has a row for each occupancy and depth."""
    columns = {
        "occupancy": Column(ID, ["curve", "id"]),
        "depth": Column(LENGTH, axis_of=STRUCTURE),
        STRUCTURE: Column(FRACTION, ["damage"]),
        CONTENTS: Column(FRACTION, ["content"], required=False),
    }
    table = read_columns(file, columns)
    parts = [part for part in (STRUCTURE, CONTENTS) if part in table]
    for name, rows in table.groupby("occupancy", observed=True):
        for part in parts:
            curves.add(file, part, name, rows["depth"], rows[part])


def _read_file(file: InputFile, curves: DamageCurves) -> None:
    """Adds a file's curves, in whichever layout its text shows."""
    text = file.read_text()
    if text.lstrip().startswith("{"):
        _read_usace(file, text, curves)
    elif is_hec_fda(text) and "occupancy" not in file.spec.fields:  # Only a plain table maps columns.
        _read_hec_fda(file, text, curves)
    else:
        table = read_table(file, "occupancy", "depth", "continent")
        if columns := _depth_columns(table, _HAZUS_DEPTH):
            _read_hazus(table, columns, curves)
        elif columns := _depth_columns(table, _JRC_DEPTH):
            _read_jrc(table, columns, curves)
        else:
            _read_plain(file, curves)


def read_damage_curves(spec: DamageSpec, files: Files) -> DamageCurves:
    """The depth-damage curves of all the files in damage.curves."""
    curves = DamageCurves(files, spec)
    for file_spec in spec.curves:
        _read_file(files.open(file_spec, "damage.curves"), curves)
    return curves


def read_elevation_loss(file: InputFile, subbasins: list[str]) -> dict[int, CurvePoints]:
    """Curves of damage against the stage in m, by the subbasin's place in the list of ids `subbasins`."""
    columns = {
        "subbasin": Column(ID, ["id"]),
        "stage": Column(LENGTH, ["elevation", "level"], heights=True, axis_of="damage"),
        "damage": Column(AMOUNT, ["loss"]),
    }
    curves = {}
    for written_name, rows in read_columns(file, columns).groupby("subbasin", observed=True):
        (name,) = respelt([written_name], subbasins)
        if name not in subbasins:
            raise file.error(
                f'names the subbasin "{name}", which the study lacks. {suggest(name, subbasins)}'
            )
        label = f'subbasin "{name}"'
        if rows["damage"].min() < 0:
            raise file.error(f"has a damage of {rows['damage'].min():g}. Give 0 or more.", label)
        curve = rising_points(file, rows["stage"], rows["damage"], ("the stage", "damage"), label)
        curves[subbasins.index(name)] = curve
    return curves
