"""Crests: their stations, low spots and long profiles, for a run and for `georisk crests`."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from matplotlib.figure import Figure

from georisk.core.grid import Grid
from georisk.defenses.crest_tables import Profile
from georisk.defenses.low_spots import find_low_spots
from georisk.publish import themes
from georisk.publish.charts import COLOURS, new_chart
from georisk.publish.drawing import drawing
from georisk.publish.publication import CRESTS, Publication
from georisk.publish.qgis_styles import layer_qml
from georisk.publish.wording import Units
from georisk.publish.writers import write_layer

_LENGTHS = (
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
PANELS = 5  # reaches in one figure


def with_units(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns={name: f"{name}_m" for name in _LENGTHS})


def station_layer(profiles: list[Profile]) -> GeoDataFrame:
    table = pd.concat([profile.table for profile in profiles], keys=[profile.reach for profile in profiles])
    table = table.reset_index(level=0, names="reach").reset_index(drop=True)
    return GeoDataFrame(table.drop(columns=["x", "y"]), geometry=shapely.points(table[["x", "y"]]))


def reach_layer(reaches: GeoDataFrame, profiles: list[Profile]) -> GeoDataFrame:
    """Each reach with its median and lowest crest, their main source, and the survey less the lidar."""
    stations = station_layer(profiles).groupby("reach")
    surveyed = pd.Series(
        [np.fmin.reduce(shapely.get_coordinates(p.line, include_z=True)[:, 2]) for p in profiles]
    )
    lowest = np.fmin(stations["crest"].min(), surveyed.groupby([p.reach for p in profiles]).min())
    found = {
        "crest": stations["crest"].median(),
        "crest_min": lowest,
        "source": stations["source"].agg(lambda sources: sources.mode()[0]),
        "difference": stations["difference"].median(),
    }
    layer = reaches[reaches["id"].isin(lowest.index)]
    return layer.assign(
        length=layer.length, **{name: layer["id"].map(values) for name, values in found.items()}
    )


def write_crests(
    path: Path, reaches: GeoDataFrame, stations: GeoDataFrame, spots: GeoDataFrame, grid: Grid
) -> None:
    write_layer(path, "reaches", reaches, grid, layer_qml(themes.PLAIN_REACHES, "Line"))
    write_layer(path, "stations", stations, grid, layer_qml(themes.STATIONS, "Point"))
    write_layer(path, "low_spots", spots, grid, layer_qml(themes.LOW_SPOTS, "Line"), "LineString")


def add_crests(publication: Publication, profiles: list[Profile]) -> None:
    if profiles:
        publication.add_layer(
            "stations", "Crest stations", with_units(station_layer(profiles)), themes.STATIONS, [CRESTS]
        )
        spots = with_units(find_low_spots(profiles))
        publication.add_layer("low_spots", "Low spot", spots, themes.LOW_SPOTS, [CRESTS], overlay=True)
        publication.add_table("low_spots", pd.DataFrame(spots).drop(columns="geometry"))


@drawing
def _draw_profiles(profiles: list[Profile], units: Units) -> Figure:
    figure, panels = new_chart(len(profiles), 1.35, shared=False)
    size, label = units.of("m").size, units.of("m").label
    for axes, profile in zip(panels, profiles, strict=True):
        table = profile.table
        along, crest = table["station"] / size, table["crest"] / size
        axes.plot(along, crest, color="black", lw=1.5, label="Crest used", zorder=3)
        axes.plot(along, table["lidar_crest"] / size, color=COLOURS[0], lw=0.9, label="Lidar crest")
        axes.plot(along, table["toe"] / size, color="#a08c5a", lw=0.8, label="Toe")
        flags = table["quality"].where(profile.is_measured, "good")
        doubtful = ~flags.isin(["good", "coarse"])
        axes.plot(along[doubtful], crest[doubtful], ".", color=COLOURS[4], ms=3, label="Flagged", zorder=4)
        spots = find_low_spots([profile])
        axes.plot(
            spots["station"] / size,
            spots["crest_min"] / size,
            "v",
            color=COLOURS[1],
            ms=5,
            label="Low spot",
            zorder=5,
        )
        axes.set(xlim=(0, profile.line.length / size), ylabel=f"Level ({label})")
        title = profile.reach + (" (from a coarse DEM)" if (flags == "coarse").any() else "")
        axes.set_title(title, loc="left", size=9, weight="bold", pad=3)
    panels[-1].set_xlabel(f"Distance along the reach ({label})")
    figure.legend(handles=panels[0].get_lines(), loc="outside upper right", ncols=5, frameon=False)
    return figure


def tell_crests(publication: Publication, profiles: list[Profile]) -> None:
    if not profiles:
        return
    publication.add_section("Crests", level=3)
    if len(spots := find_low_spots(profiles)):
        publication.tell("These stretches lie below the crest around them, deepest first.")
        publication.tell(with_units(pd.DataFrame(spots).drop(columns="geometry")))
    for page, first in enumerate(range(0, len(profiles), PANELS), 1):
        figure = _draw_profiles(profiles[first : first + PANELS], publication.units)
        publication.add_figure(
            f"crests_{page}", figure, "Long profiles of the reaches, in the direction drawn."
        )
