"""Crests: their stations, low spots and long profiles, for a run and for `georisk crests`."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from georisk.core.grid import Grid
from georisk.defenses.crest_tables import Profile
from georisk.defenses.low_spots import find_low_spots
from georisk.publish import themes
from georisk.publish.chart_style import BLUE, FONT_SIZE, ORANGE, VERMILION, stacked_panels
from georisk.publish.drawing import drawing
from georisk.publish.publication import CRESTS, Publication
from georisk.publish.qgis_styles import layer_qml
from georisk.publish.wording import Unit, Units
from georisk.publish.writers import without_geometry, write_layer

_LENGTH_COLUMNS = (
    "station",
    "length",
    "crest",
    "crest_min",
    "lidar_crest",
    "difference",
    "design_level",
    "breach_width",
    "wall_height",
    "offset",
    "toe",
    "height",
    "depth",
)
_PROFILES_IN_A_FIGURE = 5
_TOE_COLOUR = "#a08c5a"


def with_units(table: pd.DataFrame) -> pd.DataFrame:
    """A table of reaches, stations or low spots with _m after the name of each column of lengths."""
    return table.rename(columns={name: f"{name}_m" for name in _LENGTH_COLUMNS})


def station_layer(profiles: list[Profile]) -> GeoDataFrame:
    """The stations of all the profiles as points, each with the name of its reach."""
    table = pd.concat([profile.table for profile in profiles], keys=[profile.reach for profile in profiles])
    table = table.reset_index(level=0, names="reach").reset_index(drop=True)
    return GeoDataFrame(table.drop(columns=["x", "y"]), geometry=shapely.points(table[["x", "y"]]))


def _lowest_vertices(profiles: list[Profile]) -> pd.Series:
    """The lowest surveyed Z of each reach's lines, which may lie between stations. It is NaN without any."""
    heights = [shapely.get_coordinates(profile.line, include_z=True)[:, 2] for profile in profiles]
    lowest = pd.Series([np.fmin.reduce(line_heights) for line_heights in heights])
    return lowest.groupby([profile.reach for profile in profiles]).min()


def reach_layer(reaches: GeoDataFrame, profiles: list[Profile]) -> GeoDataFrame:
    """Each reach with its median and lowest crest, their main source, and the survey less the lidar."""
    stations = station_layer(profiles).groupby("reach")
    lowest_crests = np.fmin(stations["crest"].min(), _lowest_vertices(profiles))
    main_sources = stations["source"].agg(lambda sources: sources.mode()[0])
    layer = reaches[reaches["id"].isin(lowest_crests.index)]
    return layer.assign(
        length=layer.length,
        crest=layer["id"].map(stations["crest"].median()),
        crest_min=layer["id"].map(lowest_crests),
        source=layer["id"].map(main_sources),
        difference=layer["id"].map(stations["difference"].median()),
    )


def write_crests(
    path: Path, reaches: GeoDataFrame, stations: GeoDataFrame, spots: GeoDataFrame, grid: Grid
) -> None:
    """Write the GeoPackage of `georisk crests`. There may be no low `spots`."""
    write_layer(path, "reaches", reaches, grid, layer_qml(themes.PLAIN_REACHES, "Line"))
    write_layer(path, "stations", stations, grid, layer_qml(themes.STATIONS, "Point"))
    write_layer(path, "low_spots", spots, grid, layer_qml(themes.LOW_SPOTS, "Line"), "LineString")


def add_crests(publication: Publication, profiles: list[Profile]) -> None:
    """Write the layers of the stations and the low spots, and the table of the low spots."""
    if not profiles:
        return
    stations = with_units(station_layer(profiles))
    publication.add_layer("stations", "Crest stations", stations, themes.STATIONS, [CRESTS])
    spots = with_units(find_low_spots(profiles))
    publication.add_layer("low_spots", "Low spot", spots, themes.LOW_SPOTS, [CRESTS], overlay=True)
    publication.add_table("low_spots", without_geometry(spots))


def _draw_profile(axes: Axes, profile: Profile, unit: Unit) -> None:
    table = profile.table
    distances = table["station"] / unit.size
    crests = table["crest"] / unit.size
    axes.plot(distances, crests, color="black", lw=1.5, label="Crest used", zorder=3)
    axes.plot(distances, table["lidar_crest"] / unit.size, color=BLUE, lw=0.9, label="Lidar crest")
    axes.plot(distances, table["toe"] / unit.size, color=_TOE_COLOUR, lw=0.8, label="Toe")

    # The quality of the lidar matters only where the crest was measured on it.
    qualities = table["quality"].where(profile.is_measured, "good")
    is_flagged = ~qualities.isin(["good", "coarse"])
    axes.plot(distances[is_flagged], crests[is_flagged], ".", color=ORANGE, ms=3, label="Flagged", zorder=4)

    spots = find_low_spots([profile])
    spot_distances = spots["station"] / unit.size
    spot_crests = spots["crest_min"] / unit.size
    axes.plot(spot_distances, spot_crests, "v", color=VERMILION, ms=5, label="Low spot", zorder=5)

    axes.set(xlim=(0, profile.line.length / unit.size), ylabel=f"Level ({unit.label})")
    title = profile.reach
    if (qualities == "coarse").any():
        title += " (from a coarse DEM)"
    axes.set_title(title, loc="left", size=FONT_SIZE, weight="bold", pad=3)


@drawing
def _draw_profiles(profiles: list[Profile], units: Units) -> Figure:
    figure, panels = stacked_panels(len(profiles), panel_height=1.35, share_x=False)
    unit = units.of("m")
    for axes, profile in zip(panels, profiles, strict=True):
        _draw_profile(axes, profile, unit)
    panels[-1].set_xlabel(f"Distance along the reach ({unit.label})")
    figure.legend(handles=panels[0].get_lines(), loc="outside upper right", ncols=5, frameon=False)
    return figure


def tell_crests(publication: Publication, profiles: list[Profile]) -> None:
    """List the low spots, and draw the long profile of every reach."""
    if not profiles:
        return
    publication.add_section("Crests", level=3)
    spots = find_low_spots(profiles)
    if len(spots):
        publication.tell("These stretches lie below the crest around them, deepest first.")
        publication.tell(with_units(without_geometry(spots)))
    caption = "Long profiles of the reaches, in the direction drawn."
    for page, first in enumerate(range(0, len(profiles), _PROFILES_IN_A_FIGURE), start=1):
        figure = _draw_profiles(profiles[first : first + _PROFILES_IN_A_FIGURE], publication.units)
        publication.add_figure(f"crests_{page}", figure, caption)
