"""Fills in what a study's layers leave to their places on the map."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.defenses.intakes import ANY_SUBBASIN, INTAKE, find_intake
from georisk.defenses.profiles import Profile
from georisk.defenses.reaches import protected_subbasins, subbasin_at
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs
from georisk.terrain.doubles import WIDEST

ASTRAY = 250.0  # m from its reach, beyond which a gate is more likely part of another levee


def _fill_in_reaches(
    inputs: Inputs, profiles: list[Profile], walls: list[Wall], diagnostics: Diagnostics
) -> None:
    reaches, names = inputs.reaches, np.append(inputs.subbasins["id"].to_numpy(object), "")
    rows = dict(zip(reaches["id"], reaches.index, strict=True))
    for profile in profiles:
        row = rows[profile.reach]
        behind = pd.Series(protected_subbasins(profile, inputs.subbasins)).mode()[0]
        reaches.loc[row, "subbasin"] = reaches.loc[row, "subbasin"] or names[behind]
        reaches.loc[row, "type"] = profile.type
    if len(reaches) and (reaches["type"] == "").any():
        diagnostics.assume("A reach with no type is a levee, unless a point cloud shows a wall on it.")
        reaches["type"] = reaches["type"].replace("", "levee")
    # A reach that is drawn twice is no longer for that, and costs no more to strengthen.
    for name in rows:
        if any([copy.reach for copy in wall.copies].count(name) > 1 for wall in walls):
            lines = shapely.MultiLineString([wall.line for wall in walls if name in wall.reaches])
            reaches.loc[rows[name], "geometry"] = lines


def _fill_in_reach(
    noun: str, features: GeoDataFrame, walls: list[Wall], inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Each gate or transition goes to the reach as which its barrier fails."""
    known = set(inputs.reaches["id"])
    astray = []
    for row, name, reach, point in features[["id", "reach", "geometry"]].itertuples():
        if reach and reach not in known:
            diagnostics.problems.append(
                f'{noun} "{name}": there is no reach "{reach}". {suggest(reach, known)}'
            )
        elif own := [wall for wall in walls if (reach in wall.reaches if reach else wall.reach)]:
            distances = shapely.distance(point, [wall.line for wall in own])
            features.loc[row, "reach"] = own[int(distances.argmin())].reach
            if not reach and distances.min() > ASTRAY:
                astray.append(name)
    if astray:
        diagnostics.warn(
            f"The {noun} {quoted(astray)} lies over {ASTRAY:g} m from any reach, but is counted in the "
            "nearest. If it belongs to another levee, leave it out with where."
        )


def _warn_of_twin_gates(inputs: Inputs, walls: list[Wall], diagnostics: Diagnostics) -> None:
    gates = inputs.gates
    points = gates.geometry.to_numpy()
    one, other = shapely.STRtree(points).query(points, "dwithin", WIDEST)
    # Gates that follow each other along a levee are no closer than their widths allow.
    lines = shapely.MultiLineString([wall.line for wall in walls])
    feet = shapely.get_point(shapely.shortest_line(points, lines), 1) if walls else points
    along = shapely.distance(feet[one], feet[other])
    widths = gates["width"].to_numpy()
    is_twin = (one < other) & (along < (widths[one] + widths[other]) / 4)
    if twins := sorted(set(other[is_twin])):
        diagnostics.warn(
            f"The gate {quoted(gates['id'].iloc[twins])} stands in the place of another, and in storms "
            "each lets in its own water. If one is a copy, remove it."
        )


def _fill_in_pumps(inputs: Inputs, walls: list[Wall], diagnostics: Diagnostics) -> None:
    """A pump with no subbasin drains the one on its own side of the levees."""
    pumps, names = inputs.pumps, np.append(inputs.subbasins["id"].to_numpy(object), "")
    holding = subbasin_at(shapely.get_coordinates(pumps.geometry), inputs.subbasins)
    for (row, name, given, point), subbasin in zip(
        pumps[["id", "subbasin", "geometry"]].itertuples(), holding, strict=True
    ):
        if given:
            if inputs.spec.layers.subbasins and given not in names:
                diagnostics.warn(
                    f'pump "{name}": its subbasin, "{given}", is not in the study, so it drains the land '
                    f"where it stands. {suggest(given, names[:-1])}"
                )
            continue
        is_by_levee = any(wall.line.dwithin(point, INTAKE) for wall in walls)
        if subbasin < 0 or is_by_levee:
            intake = find_intake(point, ANY_SUBBASIN, walls, inputs.terrain)
            own = find_intake(point, subbasin, walls, inputs.terrain)
            if intake and (subbasin < 0 or not own or own.is_across):
                subbasin = inputs.terrain.subbasin[intake.row, intake.column]
                if intake.is_unclear:
                    continue
        pumps.loc[row, "subbasin"] = names[subbasin]


def fill_in_places(
    inputs: Inputs, profiles: list[Profile], walls: list[Wall], diagnostics: Diagnostics
) -> None:
    """The type and subbasin of reaches, the reach of gates and transitions, and the subbasin of pumps."""
    _fill_in_reaches(inputs, profiles, walls, diagnostics)
    for noun, features in (("gate", inputs.gates), ("transition", inputs.transitions)):
        if len(features) and len(inputs.reaches):
            _fill_in_reach(noun, features, walls, inputs, diagnostics)
    if len(inputs.gates):
        _warn_of_twin_gates(inputs, walls, diagnostics)
    if len(inputs.pumps):
        _fill_in_pumps(inputs, walls, diagnostics)
