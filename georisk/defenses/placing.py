"""Fills in, in place, the fields that a study's layers leave to their features' places on the map."""

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.defenses.crest_tables import Profile
from georisk.defenses.intakes import ANY_SUBBASIN, INTAKE, find_intake
from georisk.defenses.reaches import protected_subbasins, subbasin_at
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs, Terrain
from georisk.terrain.doubles import WIDEST

ASTRAY = 250.0  # m from its reach, beyond which a gate is more likely part of another levee


def _subbasin_name(row: int, inputs: Inputs) -> str:
    """The id of the subbasin in this row of the layer, or "" for -1."""
    return inputs.subbasins["id"].iloc[row] if row >= 0 else ""


def _fill_in_reaches(
    inputs: Inputs, profiles: list[Profile], walls: list[Wall], diagnostics: Diagnostics
) -> None:
    """Each reach gets its type, and if it names no subbasin, the one behind most of it."""
    reaches = inputs.reaches
    rows = dict(zip(reaches["id"], reaches.index, strict=True))
    for profile in profiles:
        row = rows[profile.reach]
        behind = pd.Series(protected_subbasins(profile, inputs.subbasins)).mode()[0]
        reaches.loc[row, "subbasin"] = reaches.loc[row, "subbasin"] or _subbasin_name(behind, inputs)
        reaches.loc[row, "type"] = profile.type
    if len(reaches) and (reaches["type"] == "").any():
        diagnostics.assume("A reach with no type is a levee, unless a point cloud shows a wall on it.")
        reaches["type"] = reaches["type"].replace("", "levee")
    # A reach that is drawn twice is no longer for that, and costs no more to strengthen.
    for name, row in rows.items():
        if any([copy.reach for copy in wall.copies].count(name) > 1 for wall in walls):
            lines = [wall.line for wall in walls if name in wall.reaches]
            reaches.loc[row, "geometry"] = shapely.MultiLineString(lines)


def _give_to_reaches(
    noun: str, features: GeoDataFrame, walls: list[Wall], inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Each gate or transition goes to the owner of the nearest wall: of its reach, if it names one."""
    known = set(inputs.reaches["id"])
    astray = []
    for row, name, reach, point in features[["id", "reach", "geometry"]].itertuples():
        if reach and reach not in known:
            fault = f'there is no reach "{reach}". {suggest(reach, known)}'
            diagnostics.problems.append(f'{noun} "{name}": {fault}')
            continue
        candidates = [wall for wall in walls if (reach in wall.reaches if reach else wall.reach)]
        if not candidates:
            continue
        distances = shapely.distance(point, [wall.line for wall in candidates])
        features.loc[row, "reach"] = candidates[int(distances.argmin())].reach
        if not reach and distances.min() > ASTRAY:
            astray.append(name)
    if astray:
        diagnostics.warn(
            f"The {noun} {quoted(astray)} lies over {ASTRAY:g} m from any reach, but is counted in the "
            "nearest. If it belongs to another levee, leave it out with where."
        )


def _warn_of_twin_gates(gates: GeoDataFrame, walls: list[Wall], diagnostics: Diagnostics) -> None:
    """Gates that follow each other along a levee are no closer than their widths allow.

    Closer ones are twins.
    """
    points = gates.geometry.to_numpy()
    first, second = shapely.STRtree(points).query(points, "dwithin", WIDEST)
    on_the_levees = points
    if walls:
        levees = shapely.MultiLineString([wall.line for wall in walls])
        on_the_levees = shapely.get_point(shapely.shortest_line(points, levees), 1)
    distances = shapely.distance(on_the_levees[first], on_the_levees[second])
    widths = gates["width"].to_numpy()
    is_twin = (first < second) & (distances < (widths[first] + widths[second]) / 4)
    if twins := sorted(set(second[is_twin])):
        diagnostics.warn(
            f"The gate {quoted(gates['id'].iloc[twins])} stands in the place of another, and in storms "
            "each lets in its own water. If one is a copy, remove it."
        )


def _drained_subbasin(pump: shapely.Point, holding: int, walls: list[Wall], terrain: Terrain) -> int | None:
    """The row of the subbasin on the pump's own side of the levees, or None if it stands on one.

    `holding` is the row of the subbasin whose polygon holds the pump, or -1. By a levee, that polygon may be
    drawn too roughly to tell.
    """
    is_by_levee = any(wall.line.dwithin(pump, INTAKE) for wall in walls)
    if holding >= 0 and not is_by_levee:
        return holding
    nearest = find_intake(pump, ANY_SUBBASIN, walls, terrain)
    if nearest is None:
        return holding
    if holding >= 0:
        in_holding = find_intake(pump, holding, walls, terrain)
        if in_holding and not in_holding.is_across:
            return holding
    return None if nearest.is_unclear else terrain.subbasin[nearest.row, nearest.column]


def _fill_in_pumps(inputs: Inputs, walls: list[Wall], diagnostics: Diagnostics) -> None:
    """A pump with no subbasin drains the one on its own side of the levees."""
    pumps = inputs.pumps
    known = list(inputs.subbasins["id"])
    holding_subbasins = subbasin_at(shapely.get_coordinates(pumps.geometry), inputs.subbasins)
    for pump, holding in zip(
        pumps[["id", "subbasin", "geometry"]].itertuples(), holding_subbasins, strict=True
    ):
        if not pump.subbasin:
            drained = _drained_subbasin(pump.geometry, holding, walls, inputs.terrain)
            if drained is not None:
                pumps.loc[pump.Index, "subbasin"] = _subbasin_name(drained, inputs)
        elif inputs.spec.layers.subbasins and pump.subbasin not in known:
            diagnostics.warn(
                f'pump "{pump.id}": its subbasin, "{pump.subbasin}", is not in the study, so it drains the '
                f"land where it stands. {suggest(pump.subbasin, known)}"
            )


def fill_in_places(
    inputs: Inputs, profiles: list[Profile], walls: list[Wall], diagnostics: Diagnostics
) -> None:
    """Fills in the type and subbasin of reaches, the reach of gates and transitions, and pumps' subbasins."""
    _fill_in_reaches(inputs, profiles, walls, diagnostics)
    for noun, features in (("gate", inputs.gates), ("transition", inputs.transitions)):
        if len(features) and len(inputs.reaches):
            _give_to_reaches(noun, features, walls, inputs, diagnostics)
    if len(inputs.gates):
        _warn_of_twin_gates(inputs.gates, walls, diagnostics)
    if len(inputs.pumps):
        _fill_in_pumps(inputs, walls, diagnostics)
