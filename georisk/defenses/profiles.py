"""The crest along each reach: surveyed where it is, and from lidar elsewhere."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.grid import Grid
from georisk.defenses.materials import FOOT
from georisk.inputs.lidar import Lidar
from georisk.terrain.crests import LONGEST_GAP, clean_crest, crest_profile
from georisk.terrain.doubles import separate_runs
from georisk.terrain.floodwalls import find_walls
from georisk.terrain.lines import chainage
from georisk.terrain.sections import SPACING, Sections, Stations, bin_cloud, cut_sections

TALL = 12.0  # m above the ground; few levees are taller, and a crest in feet usually seems so
DISAGREEMENT = 0.5  # m between a survey and sound lidar
UNDER = 0.15  # m that a survey may lie below the lidar without remark
COARSE = 5.0  # m; a cell this large holds no crest
LOOSE_END = 300.0  # m at the end of a line, over which its last surveyed height may be held


@dataclass(frozen=True, eq=False)
class Profile:
    """One unbroken part of a reach.

    `table` has a row for each station: station, x, y, crest, source, quality, lidar_crest, difference (the
    survey less the lidar), and `crest_profile`'s offset, toe, height and slope.
    """

    reach: str
    type: str
    line: shapely.LineString  # its Z is the surveyed crest, or NaN
    stations: Stations
    table: pd.DataFrame

    @property
    def is_measured(self) -> pd.Series:
        """By station, whether the crest is the lidar's, and not one that was given."""
        return ~self.table["source"].isin(["survey", "interpolated", "wall height"])


def _measure(
    sections: Sections, stations: Stations, search: float, source: str, cell_size: float
) -> pd.DataFrame:
    table = crest_profile(sections.heights, offsets=sections.offsets, spacing=stations.spacing, search=search)
    good = table["quality"] == "good"
    if cell_size >= COARSE or (
        cell_size > 1 and good.any() and table["width"][good].median() < 2.2 * cell_size
    ):
        table.loc[good, "quality"] = "coarse"
    return table.drop(columns="width").assign(source=source)


def _first_known(tables: list[pd.DataFrame]) -> pd.DataFrame:
    best = tables[0]
    for other in tables[1:]:
        best = best.mask(best["crest"].isna() & other["crest"].notna(), other, axis=0)
    return best


def _add_walls(table: pd.DataFrame, tops: Sections, spacing: float) -> pd.DataFrame:
    raw, offset = find_walls(tops, table["crest"].to_numpy())
    crest, quality = clean_crest(raw, spacing)
    walled = table.assign(crest=crest, offset=offset, quality=quality, source="cloud wall", slope=np.nan)
    walled["height"] = crest - table["toe"]
    return table.mask(pd.Series(np.isfinite(offset) & np.isfinite(crest)), walled, axis=0)


def _add_survey(table: pd.DataFrame, line: shapely.LineString, stations: Stations) -> pd.DataFrame:
    """A station is surveyed if the vertices on both sides of it are."""
    xyz = shapely.get_coordinates(line, include_z=True)
    survey, lidar = np.interp(stations.along, chainage(xyz), xyz[:, 2]), table["crest"].to_numpy()
    x, y = (stations.points + table["offset"].to_numpy()[:, None] * stations.normals).T
    table = table.assign(station=stations.along, x=x, y=y, lidar_crest=lidar, difference=survey - lidar)
    table["crest"] = np.where(np.isfinite(survey), survey, lidar)
    table["source"] = np.where(np.isfinite(survey), "survey", table["source"])
    table["height"] = table["crest"] - table["toe"]
    first = ["station", "x", "y", "crest", "source", "quality", "lidar_crest", "difference"]
    return table[[*first, "offset", "toe", "height", "slope"]]


def _add_wall_height(table: pd.DataFrame, height: float, ground: FloatArray) -> pd.DataFrame:
    """A wall with no crest of its own stands this high on the ground under its line."""
    is_bare = ~table["source"].isin(["survey", "cloud wall"]) & np.isfinite(ground + height)
    table.loc[is_bare, "crest"] = (ground + height)[is_bare]
    table.loc[is_bare, "source"] = "wall height"
    return table.assign(height=table["crest"] - table["toe"])


def _ground_under(stations: Stations, lidar: Lidar, grid: Grid, fallback: pd.Series) -> FloatArray:
    """On the finest DEM that has it, or else the highest ground near the line."""
    ground = np.full(len(stations.along), np.nan)
    for dem in sorted(lidar.dems, key=lambda dem: dem.grid.cell_size):
        ground = np.where(np.isnan(ground), dem.sample(grid, *stations.points.T[..., None])[:, 0], ground)
    return np.where(np.isnan(ground), fallback, ground)


def _bridge_survey(table: pd.DataFrame, line: shapely.LineString) -> pd.DataFrame:
    """Between two surveyed vertices, a crest that the lidar does not show soundly runs straight.

    It runs level over a short end of the line.
    """
    xyz = shapely.get_coordinates(line, include_z=True)
    if (is_known := np.isfinite(xyz[:, 2])).sum() < 2:
        return table
    along, heights = chainage(xyz)[is_known], xyz[is_known, 2]
    period = line.length if line.is_closed else None
    first = heights[0] if along[0] <= LOOSE_END else np.nan
    last = heights[-1] if line.length - along[-1] <= LOOSE_END else np.nan
    straight = np.interp(table["station"], along, heights, left=first, right=last, period=period)
    is_unsound = table["source"].isin(["dem", "cloud"]) & table["quality"].isin(
        ["coarse", "no ridge", "missing"]
    )
    is_bridged = is_unsound & np.isfinite(straight) & ~(table["crest"] >= straight)
    table.loc[is_bridged, "crest"] = straight[is_bridged]
    table.loc[is_bridged, "source"] = "interpolated"
    return table.assign(height=table["crest"] - table["toe"])


def _parts(reach: dict[str, Any], grid: Grid) -> list[shapely.LineString]:
    """A reach's lines that touch the grid, with its crest field as their Z."""
    merged = shapely.get_parts(shapely.line_merge(reach["geometry"]))
    # If its first Z is missing, a merged line denies having any, and later operations fail on the rest.
    merged = [shapely.LineString(shapely.get_coordinates(line, include_z=True)) for line in merged]
    lines = [part for line in merged for part in separate_runs(line) if part.length]
    if np.isfinite(reach["crest"]):
        lines = list(shapely.force_3d(shapely.force_2d(lines), reach["crest"]))
    near = shapely.box(*grid.bounds).buffer(2 * grid.cell_size)
    return [line for line in lines if line.intersects(near)]


def _fits_in_feet(profile: Profile) -> bool:
    """Whether its given crest stands well over the lidar's, and would meet it if it were in feet."""
    table = profile.table.dropna(subset="difference")
    misfit = table["crest"].median() * FOOT - table["lidar_crest"].median()
    return bool(table["difference"].median() > 2 and abs(misfit) < 0.5)


def _is_ridged(profile: Profile, qualities: list[str]) -> bool:
    table = profile.table.dropna(subset="difference")
    return profile.type != "wall" and bool(table["quality"].isin(qualities).mean() > 0.5)


def _seeming_feet(profiles: list[Profile]) -> list[bool]:
    """A coarse DEM's crests are too low, so that one of them may fit by chance. Nearly all cannot."""
    fits = np.array([_fits_in_feet(profile) for profile in profiles], bool)
    is_sound = np.array([_is_ridged(profile, ["good"]) for profile in profiles], bool)
    is_ridged = np.array([_is_ridged(profile, ["good", "coarse"]) for profile in profiles], bool)
    lengths = np.array([profile.line.length for profile in profiles]) * is_ridged
    mostly_fit = lengths[fits].sum() > 0.75 * lengths.sum()
    return list(fits & (is_sound | (is_ridged & mostly_fit)))


def _check_survey(profile: Profile, seems_feet: bool, diagnostics: Diagnostics, file: str) -> None:
    table, label = profile.table.dropna(subset="difference"), f'{file}, reach "{profile.reach}"'
    if table.empty:
        return
    over, crest = table["difference"].median(), table["crest"].median()
    ridged = _is_ridged(profile, ["good", "coarse"])
    if over >= TALL or seems_feet:
        remedy = 'If the layer is in feet, set unit = "ft" on it.'
        diagnostics.warn(
            f"{label}: crest {crest:.4g} m stands {over:.0f} m above the DEM along the line. {remedy}"
        )
    elif (table["crest"] - table["toe"]).median() < -1:
        remedy = "A crest is an elevation, not a height above the ground."
        diagnostics.warn(
            f"{label}: crest {crest:.4g} m lies {-over:.1f} m under the DEM along the line. {remedy}"
        )
    elif ridged and over < -UNDER:
        diagnostics.warn(
            f"{label}: its given crest is {-over:.2f} m below the lidar's. The event tree uses it, but in "
            "2D water must top the DEM too. Check the datum and the date."
        )
    elif ridged and (table["quality"] == "good").mean() > 0.5 and over > DISAGREEMENT:
        diagnostics.warn(
            f"{label}: its given crest, which is used, is {over:.2f} m above the lidar's. Check the datum "
            "and the date."
        )


def _is_on_grid(profile: Profile, grid: Grid) -> BoolArray:
    """By station."""
    return np.asarray(shapely.intersects_xy(shapely.box(*grid.bounds), *profile.stations.points.T))


def _check_lidar(profiles: list[Profile], grid: Grid, diagnostics: Diagnostics, file: str) -> None:
    faults = {
        "coarse": "the DEM is too coarse, so the crest comes out low. Give crests, or finer lidar",
        "no ridge": "no ridge was found, so the highest ground is used. Check the line or crest_search",
        "missing": f"the lidar has gaps of over {LONGEST_GAP:g} m, so the crest is a guess. Give crests",
    }
    for quality, text in faults.items():
        lengths = pd.Series(0.0, dict.fromkeys(profile.reach for profile in profiles))
        for profile in profiles:
            flagged = (profile.table["quality"] == quality) & profile.is_measured & _is_on_grid(profile, grid)
            lengths[profile.reach] += flagged.sum() * profile.stations.spacing
        if lengths.any():
            diagnostics.warn(
                f"{file}: along {lengths.sum():,.0f} m of {quoted(lengths.index[lengths > 0], 4)}, {text}."
            )
    bridged = [(p.reach, (p.table["source"] == "interpolated").sum() * p.stations.spacing) for p in profiles]
    if length := sum(length for _, length in bridged):
        names = quoted(dict.fromkeys(name for name, length in bridged if length), 4)
        diagnostics.warn(
            f"{file}: along {length:,.0f} m of {names}, Z is missing and the lidar shows no sound crest, so "
            "it runs straight between the surveyed vertices. A low spot there would be missed."
        )
    if any((profile.table["source"] == "wall height").any() for profile in profiles):
        diagnostics.assume(
            "A wall with a height and no crest stands that high on the DEM's ground under its line."
        )
    bare = [
        p.reach
        for p in profiles
        if p.type == "wall" and not p.table["source"].isin(["survey", "cloud wall", "wall height"]).any()
    ]
    if bare:
        diagnostics.warn(
            f"{file}: walls {quoted(bare)} take their crest from the ground, which may lack them. Give "
            "crests, or a point cloud."
        )


def measure_reaches(
    reaches: GeoDataFrame, lidar: Lidar, grid: Grid, search: float, diagnostics: Diagnostics, file: str
) -> list[Profile]:
    """A profile for each part of each reach that touches the grid."""
    parts = [(reach, line) for reach in reaches.to_dict("records") for line in _parts(reach, grid)]
    finest = 0.0 if lidar.clouds else min(dem.grid.cell_size for dem in lidar.dems)
    stations = [Stations.on(line, max(SPACING, finest)) for _, line in parts]
    chunks = (chunk for cloud in lidar.clouds for chunk in cloud.chunks(grid))
    binned = bin_cloud(stations, chunks, search) if lidar.clouds and parts else None
    profiles = []
    for number, ((reach, line), own) in enumerate(zip(parts, stations, strict=True)):
        found: list[tuple[float, pd.DataFrame]] = []
        for dem in sorted(lidar.dems, key=lambda dem: dem.grid.cell_size):
            size = dem.grid.cell_size
            if not found or found[-1][1]["crest"].isna().any():
                found.append(
                    (
                        size,
                        _measure(
                            cut_sections(own, partial(dem.sample, grid), size, search),
                            own,
                            search,
                            "dem",
                            size,
                        ),
                    )
                )
        if binned:
            found.append((1.01, _measure(binned[number][0], own, search, "cloud", 1.0)))
        table = _first_known([table for _, table in sorted(found, key=lambda pair: pair[0])])
        if binned and reach["type"] != "levee":
            table = _add_walls(table, binned[number][1], own.spacing)
        kind = reach["type"] or ("wall" if (table["source"] == "cloud wall").mean() > 0.5 else "")
        table = _add_survey(table, line, own)
        if np.isfinite(reach["wall_height"]):
            ground = _ground_under(own, lidar, grid, table["lidar_crest"])
            table = _add_wall_height(table, reach["wall_height"], ground)
        profiles.append(Profile(reach["id"], kind, line, own, _bridge_survey(table, line)))
    # A line that passes just outside the grid has no crest to measure, and holds none of the study's water.
    profiles = [own for own in profiles if own.table["crest"].notna().any() or _is_on_grid(own, grid).any()]
    for profile, seems_feet in zip(profiles, _seeming_feet(profiles), strict=True):
        _check_survey(profile, seems_feet, diagnostics, file)
    _check_lidar(profiles, grid, diagnostics, file)
    return profiles
