"""Finds the crest along each reach: from the survey where there is one, and from lidar elsewhere.

Each step takes and returns a table with a row for each station, which ends as a `Profile`'s.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.defenses.crest_checks import check_crests
from georisk.defenses.crest_tables import Profile
from georisk.inputs.lidar import Lidar
from georisk.terrain.crests import clean_crest, crest_profile
from georisk.terrain.doubles import separate_runs
from georisk.terrain.floodwalls import find_walls
from georisk.terrain.lines import chainage
from georisk.terrain.sections import SPACING, CloudSections, Sections, Stations, bin_cloud, cut_sections

COARSE = 5.0  # m; a cell this large holds no crest
FINE = 1.0  # m; a cell this small holds any crest. A point cloud counts as just coarser.
LEAST_CELLS_ACROSS = 2.2  # of a ridge, for cells between those sizes to hold its crest
LOOSE_END = 300.0  # m at the end of a line, over which its last surveyed height may be held
_COLUMNS = ["station", "x", "y", "crest", "source", "quality", "lidar_crest", "difference"]
_SHAPE_COLUMNS = ["offset", "toe", "height", "slope"]


def _measure(
    sections: Sections, stations: Stations, search: float, source: str, cell_size: float
) -> pd.DataFrame:
    """The ridge in the sections. Its quality is "coarse" if the cells are too large to hold its top."""
    table = crest_profile(sections.heights, offsets=sections.offsets, spacing=stations.spacing, search=search)
    is_good = table["quality"] == "good"
    is_too_narrow = is_good.any() and table["width"][is_good].median() < LEAST_CELLS_ACROSS * cell_size
    if cell_size >= COARSE or (cell_size > FINE and is_too_narrow):
        table.loc[is_good, "quality"] = "coarse"
    return table.drop(columns="width").assign(source=source)


def _measure_on_lidar(
    stations: Stations, lidar: Lidar, cloud: CloudSections | None, grid: Grid, search: float
) -> pd.DataFrame:
    """Each station is measured on the finest lidar that has a height there."""
    measurements: list[tuple[float, pd.DataFrame]] = []  # each with its cell size
    for dem in sorted(lidar.dems, key=lambda dem: dem.grid.cell_size):
        cell_size = dem.grid.cell_size
        sections = cut_sections(stations, partial(dem.sample, grid), cell_size, search)
        table = _measure(sections, stations, search, "dem", cell_size)
        measurements.append((cell_size, table))
        if table["crest"].notna().all():
            break
    if cloud:
        measurements.append((FINE + 0.01, _measure(cloud.ground, stations, search, "cloud", FINE)))
    best, *coarser = (table for _, table in sorted(measurements, key=lambda measurement: measurement[0]))
    for table in coarser:
        best = best.mask(best["crest"].isna() & table["crest"].notna(), table, axis=0)
    return best


def _add_cloud_walls(table: pd.DataFrame, tops: Sections, spacing: float) -> pd.DataFrame:
    """Where the cloud shows a floodwall, its top is the crest."""
    wall_tops, offsets = find_walls(tops, table["crest"].to_numpy())
    crest, quality = clean_crest(wall_tops, spacing)
    walled = table.assign(crest=crest, offset=offsets, quality=quality, source="cloud wall", slope=np.nan)
    walled["height"] = crest - table["toe"]
    has_wall = pd.Series(np.isfinite(offsets) & np.isfinite(crest))
    return table.mask(has_wall, walled, axis=0)


def _add_survey(table: pd.DataFrame, line: shapely.LineString, stations: Stations) -> pd.DataFrame:
    """The line's Z takes the lidar's place. A station is surveyed if the vertices on both sides of it are."""
    xyz = shapely.get_coordinates(line, include_z=True)
    survey = np.interp(stations.along, chainage(xyz), xyz[:, 2])
    lidar = table["crest"].to_numpy()
    x, y = (stations.points + table["offset"].to_numpy()[:, None] * stations.normals).T
    table = table.assign(station=stations.along, x=x, y=y, lidar_crest=lidar, difference=survey - lidar)
    table["crest"] = np.where(np.isfinite(survey), survey, lidar)
    table["source"] = np.where(np.isfinite(survey), "survey", table["source"])
    table["height"] = table["crest"] - table["toe"]
    return table[_COLUMNS + _SHAPE_COLUMNS]


def _ground_under(stations: Stations, lidar: Lidar, grid: Grid, fallback: pd.Series) -> FloatArray:
    """The height at each station, on the finest DEM that has it, or else the fallback's."""
    x, y = stations.points.T[..., None]
    ground = np.full(len(stations.along), np.nan)
    for dem in sorted(lidar.dems, key=lambda dem: dem.grid.cell_size):
        ground = np.where(np.isnan(ground), dem.sample(grid, x, y)[:, 0], ground)
    return np.where(np.isnan(ground), fallback, ground)


def _add_wall_height(table: pd.DataFrame, height: float, ground: FloatArray) -> pd.DataFrame:
    """A wall with no crest of its own stands this high on the ground under its line."""
    crest = ground + height
    takes_it = ~table["source"].isin(["survey", "cloud wall"]) & np.isfinite(crest)
    table.loc[takes_it, "crest"] = crest[takes_it]
    table.loc[takes_it, "source"] = "wall height"
    return table.assign(height=table["crest"] - table["toe"])


def _bridge_survey(table: pd.DataFrame, line: shapely.LineString) -> pd.DataFrame:
    """Between two surveyed vertices, a crest that the lidar does not show soundly runs straight.

    It runs level over a short end of the line. The lidar's crest stays where it is the higher.
    """
    xyz = shapely.get_coordinates(line, include_z=True)
    is_surveyed = np.isfinite(xyz[:, 2])
    if is_surveyed.sum() < 2:
        return table
    along = chainage(xyz)[is_surveyed]
    heights = xyz[is_surveyed, 2]
    straight = np.interp(
        table["station"],
        along,
        heights,
        left=heights[0] if along[0] <= LOOSE_END else np.nan,
        right=heights[-1] if line.length - along[-1] <= LOOSE_END else np.nan,
        period=line.length if line.is_closed else None,
    )
    is_lidar = table["source"].isin(["dem", "cloud"])
    is_unsound = table["quality"].isin(["coarse", "no ridge", "missing"])
    is_bridged = is_lidar & is_unsound & np.isfinite(straight) & ~(table["crest"] >= straight)
    table.loc[is_bridged, "crest"] = straight[is_bridged]
    table.loc[is_bridged, "source"] = "interpolated"
    return table.assign(height=table["crest"] - table["toe"])


def _unbroken_lines(reach: dict[str, Any], grid: Grid) -> list[shapely.LineString]:
    """A reach's lines that touch the grid, with its crest field as their Z."""
    merged = shapely.get_parts(shapely.line_merge(reach["geometry"]))
    # If its first Z is missing, a merged line denies having any, and later operations fail on the rest.
    merged = [shapely.LineString(shapely.get_coordinates(line, include_z=True)) for line in merged]
    lines = [part for line in merged for part in separate_runs(line) if part.length]
    if np.isfinite(reach["crest"]):
        lines = list(shapely.force_3d(shapely.force_2d(lines), reach["crest"]))
    near_the_grid = shapely.box(*grid.bounds).buffer(2 * grid.cell_size)
    return [line for line in lines if line.intersects(near_the_grid)]


def _cloud_sections(
    stations: list[Stations], lidar: Lidar, grid: Grid, search: float
) -> list[CloudSections | None]:
    """For each line. The clouds are read once for all of them."""
    if not (lidar.clouds and stations):
        return [None] * len(stations)
    chunks = (chunk for cloud in lidar.clouds for chunk in cloud.chunks(grid))
    return [*bin_cloud(stations, chunks, search)]


def measure_reaches(
    reaches: GeoDataFrame, lidar: Lidar, grid: Grid, search: float, diagnostics: Diagnostics, file: str
) -> list[Profile]:
    """A profile for each part of each reach that touches the grid.

    The crest is sought up to `search` m to either side of a line. `file` names the layer in warnings.
    """
    parts = [(reach, line) for reach in reaches.to_dict("records") for line in _unbroken_lines(reach, grid)]
    finest = 0.0 if lidar.clouds else min(dem.grid.cell_size for dem in lidar.dems)
    all_stations = [Stations.on(line, max(SPACING, finest)) for _, line in parts]
    clouds = _cloud_sections(all_stations, lidar, grid, search)

    profiles = []
    for (reach, line), stations, cloud in zip(parts, all_stations, clouds, strict=True):
        table = _measure_on_lidar(stations, lidar, cloud, grid, search)
        if cloud and reach["type"] != "levee":
            table = _add_cloud_walls(table, cloud.tops, stations.spacing)
        seems_a_wall = (table["source"] == "cloud wall").mean() > 0.5
        reach_type = reach["type"] or ("wall" if seems_a_wall else "")
        table = _add_survey(table, line, stations)
        if np.isfinite(reach["wall_height"]):
            ground = _ground_under(stations, lidar, grid, table["lidar_crest"])
            table = _add_wall_height(table, reach["wall_height"], ground)
        profile = Profile(reach["id"], reach_type, line, stations, _bridge_survey(table, line))
        # A line that passes just outside the grid has no crest to measure, and holds none of the study's
        # water.
        if profile.table["crest"].notna().any() or profile.is_on(grid).any():
            profiles.append(profile)
    check_crests(profiles, grid, file, diagnostics)
    return profiles
