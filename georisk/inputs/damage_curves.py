"""Depth-damage curves, from a plain table or as the USACE, HEC-FDA, Hazus and the JRC lay them out."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.constants import foot

from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.core.series import CurvePoints
from georisk.formats.files import Files, InputFile
from georisk.formats.hec_fda import OccupancyType, is_hec_fda, read_occupancy_types
from georisk.formats.names import name_key, respelt
from georisk.formats.parsing import clean_id
from georisk.formats.tables.columns import AMOUNT, FRACTION, ID, Column, read_columns
from georisk.formats.tables.text import TextTable, read_table
from georisk.inputs.curves import rising_points
from georisk.study.consequences import DamageSpec
from georisk.study.quantities import LENGTH
from georisk.study.spelling import resolved

STRUCTURE, CONTENTS = "structure", "contents"
_UNHARMED = (np.zeros(1), np.zeros(1))  # the curve of something that no water damages


@dataclass
class DamageCurves:
    """Shares of the value against depth over the floor, by part and by the key of their name."""

    files: Files
    spec: DamageSpec
    known: dict[tuple[str, str], tuple[InputFile, CurvePoints]] = field(default_factory=dict)
    groups: dict[tuple[str, str], list[str]] = field(default_factory=dict)  # Hazus's ids by occupancy
    spellings: dict[str, str] = field(default_factory=dict)  # by key, for messages
    hec_fda_types: dict[str, OccupancyType] = field(default_factory=dict)  # by key

    def add(self, file: InputFile, part: str, name: object, depths: ArrayLike, shares: ArrayLike) -> None:
        key, order = (part, name_key(name)), np.argsort(depths)
        depths, shares = np.asarray(depths, float)[order], np.asarray(shares, float)[order]
        if len(depths) < 2 or not key[1]:
            raise file.error(
                "has one point, or no name. Check the spelling in each of its rows.", f'curve "{name}"'
            )
        if key in self.known or not np.diff(depths).all():
            raise file.error("is given twice, or has a depth twice. Give each once.", f'curve "{name}"')
        if (wrong := shares[~((shares >= 0) & (shares <= 1 + 1e-6))]).size:
            remedy = "Give a fraction from 0 to 1, or put % in the header."
            raise file.error(f"has a damage of {wrong[0]:g}. {remedy}", f'curve "{name}"')
        self.known[key] = file, (depths, shares)
        self.spellings[key[1]] = clean_id(name).lower()

    def _curve_key(self, occupancy: str, part: str) -> str:
        mapped = {name_key(name): names for name, names in self.spec.occupancies.items()}
        return name_key(mapped.get(name_key(occupancy), (occupancy, occupancy))[part == CONTENTS])

    def hec_fda_contents(self, occupancy: str) -> OccupancyType | None:
        """The occupancy type of HEC-FDA that gives an occupancy's contents curve, if one does."""
        occupancy_type = self.hec_fda_types.get(self._curve_key(occupancy, CONTENTS))
        return occupancy_type if occupancy_type and "C" in occupancy_type.curves else None

    def _file_without_contents(self, occupancy: str) -> InputFile | None:
        """That of an occupancy's structure curve, if no contents curves are meant to go with it.

        They would be in the same file, or in a file of contents alone, as Hazus's are.
        """
        name = self._curve_key(occupancy, STRUCTURE)
        if name != self._curve_key(occupancy, CONTENTS):
            return None
        name = self.groups.get((STRUCTURE, name), [name])[0]
        if (STRUCTURE, name) not in self.known:
            return None
        paths: dict[str, set[str]] = {STRUCTURE: set(), CONTENTS: set()}
        for (part, _), (file, _) in self.known.items():
            paths.setdefault(part, set()).add(file.spec.path)
        file = self.known[STRUCTURE, name][0]
        has_contents = file.spec.path in paths[CONTENTS] or paths[CONTENTS] - paths[STRUCTURE]
        return None if has_contents else file

    def find(self, occupancy: str, part: str, label: str) -> CurvePoints:
        """A curve that falls is levelled. Contents with no curve of their own take the structure's."""
        name = self._curve_key(occupancy, part)
        if len(group := self.groups.get((part, name), [])) > 1:
            raise InputError(
                f'{label}: the occupancy "{occupancy}" has {len(group)} Hazus curves: '
                f"{quoted(group, 5)}. Choose by "
                f'id in damage.occupancies, as "{occupancy}" = [structure, contents].'
            )
        if (part, name := group[0] if group else name) not in self.known:
            if name in self.hec_fda_types:
                return _without_curve(self.hec_fda_types[name], part, label)
            if part == CONTENTS and not any(own == CONTENTS for own, _ in self.known):
                self.files.diagnostics.assume(
                    "Contents have no damage curves of their own, so they take the structure's."
                )
                return self.find(occupancy, STRUCTURE, label)
            if part == CONTENTS and (file := self._file_without_contents(occupancy)):
                self.files.diagnostics.assume(
                    file.message("has no curves for contents, so they take the structure's.")
                )
                return self.find(occupancy, STRUCTURE, label)
            names = [self.spellings[own] for kind, own in self.known if kind == part]
            remedy = (
                f"{suggest(name, names)} Or map it in damage.occupancies." if names else "Add damage.curves."
            )
            raise InputError(f'{label}: there is no {part} curve for the occupancy "{occupancy}". {remedy}')
        file, (depths, shares) = self.known[part, name]
        if (np.diff(shares) < 0).any():
            file.warn("falls with rising water, and was levelled.", f'{part} curve "{self.spellings[name]}"')
        if name in self.hec_fda_types and self.hec_fda_types[name].file is file and 0 < shares.max() <= 0.01:
            file.warn(
                f"never passes {100 * shares.max():g} %. If its values are fractions, multiply them by 100.",
                f'{part} curve "{self.spellings[name]}"',
            )
        points = np.column_stack([depths, np.maximum.accumulate(shares)])
        if len(points) > 2:
            points = shapely.get_coordinates(shapely.LineString(points).simplify(1e-7))
        return points[:, 0], points[:, 1]


def _without_curve(occupancy_type: OccupancyType, part: str, label: str) -> CurvePoints:
    """HEC-FDA does no damage to contents that have no curve. Any other lack of a curve is an error."""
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


def _mean(law: dict[str, Any]) -> float:
    given = law["parameters"]
    if "mostlikely" in given:
        return (given["min"] + given["mostlikely"] + given["max"]) / 3
    return given["mean" if "mean" in given else "value"]


def _read_usace(file: InputFile, text: str, curves: DamageCurves) -> None:
    """The function of depth alone, in feet and percent. Those for salt, waves and erosion are passed over."""
    try:
        for name, occupancy in json.loads(text)["occupancytypes"].items():
            for part, family in occupancy["componentdamagefunctions"].items():
                if own := family["damagefunctions"].get("depth") or family["damagefunctions"].get("default"):
                    depths, laws = (own["damagefunction"][key] for key in ("xvalues", "ydistributions"))
                    curves.add(
                        file, part, name, np.multiply(depths, foot), [_mean(law) / 100 for law in laws]
                    )
    except (ValueError, LookupError, TypeError, AttributeError):
        raise file.error(
            "is JSON, but not the USACE's occupancy types. Give that file, or a table."
        ) from None
    file.understood("USACE occupancy types, in feet and percent")


def _read_hazus(table: TextTable, columns: dict[int, re.Match[str]], curves: DamageCurves) -> None:
    part = CONTENTS if table.header[0].lower().startswith("cont") else STRUCTURE
    depths = [foot * int(match[2]) * (-1 if match[1] == "m" else 1) for match in columns.values()]
    occupancy = table.find("occupancy")
    for row, shares in zip(table.rows.values(), np.transpose(list(map(table.numbers, columns))), strict=True):
        curves.add(table.file, part, row[0], depths, shares / 100)
        curves.groups.setdefault((part, name_key(row[occupancy])), []).append(clean_id(row[0]))
    table.file.understood(f"Hazus {part} curves, in feet and percent")


def _read_jrc(table: TextTable, columns: dict[int, re.Match[str]], curves: DamageCurves) -> None:
    continent, kind, region = table.find("continent"), table.find("type"), (curves.spec.region or "").lower()
    regions = dict.fromkeys(row[continent].lower() for row in table.rows.values())
    region = resolved(region, regions)
    if region not in regions:
        raise table.file.error(f"has curves by continent. Set damage.region. {suggest(region, regions)}")
    table.rows = {
        n: row for n, row in table.rows.items() if row[continent].lower() == region and row[max(columns)]
    }
    depths = [float(match[1]) for match in columns.values()]
    for row, shares in zip(table.rows.values(), np.transpose(list(map(table.numbers, columns))), strict=True):
        curves.add(table.file, STRUCTURE, row[kind], depths, shares)
    table.file.understood(f"JRC curves for {region}, in metres")


def _read_plain(table: TextTable, curves: DamageCurves) -> None:
    parts = {STRUCTURE: Column(FRACTION, ["damage"]), CONTENTS: Column(FRACTION, ["content"], required=False)}
    rows = read_columns(
        table.file,
        {"occupancy": Column(ID, ["curve", "id"]), "depth": Column(LENGTH, axis_of=STRUCTURE), **parts},
    )
    for name, own in rows.groupby("occupancy", observed=True):
        for part in filter(rows.__contains__, parts):
            curves.add(table.file, part, name, own["depth"], own[part])


def read_damage_curves(spec: DamageSpec, files: Files) -> DamageCurves:
    curves = DamageCurves(files, spec)
    for file in (files.open(given, "damage.curves") for given in spec.curves):
        if (text := file.read_text()).lstrip().startswith("{"):
            _read_usace(file, text, curves)
            continue
        if is_hec_fda(text) and "occupancy" not in file.spec.fields:  # Only a plain table maps columns.
            _read_hec_fda(file, text, curves)
            continue
        table = read_table(file, "occupancy", "depth", "continent")
        for pattern, read in ((r"([mp])(\d+)", _read_hazus), (r"([\d.]+) ?m", _read_jrc)):
            matches = {n: re.fullmatch(pattern, name.lower()) for n, name in enumerate(table.header)}
            if len(columns := {n: match for n, match in matches.items() if match}) > 2:
                read(table, columns, curves)
                break
        else:
            _read_plain(table, curves)
    return curves


def read_elevation_loss(file: InputFile, subbasins: list[str]) -> dict[int, CurvePoints]:
    """Damage against the stage, by the subbasin's row."""
    stage = Column(LENGTH, ["elevation", "level"], heights=True, axis_of="damage")
    table = read_columns(
        file, {"subbasin": Column(ID, ["id"]), "stage": stage, "damage": Column(AMOUNT, ["loss"])}
    )
    curves = {}
    for given, rows in table.groupby("subbasin", observed=True):
        (name,) = respelt([given], subbasins)
        if name not in subbasins:
            raise file.error(
                f'names the subbasin "{name}", which the study lacks. {suggest(name, subbasins)}'
            )
        if rows["damage"].min() < 0:
            raise file.error(
                f"has a damage of {rows['damage'].min():g}. Give 0 or more.", f'subbasin "{name}"'
            )
        names = "the stage", "damage"
        curves[subbasins.index(name)] = rising_points(
            file, rows["stage"], rows["damage"], names, f'subbasin "{name}"'
        )
    return curves
