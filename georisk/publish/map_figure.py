"""A raster on the hillshade as a printed map, with legend, scale and north."""

from functools import partial

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke
from pyproj import Proj

from georisk.publish.drawing import Drawing
from georisk.publish.publication import Overlay, Publication, RasterEntry
from georisk.publish.qgis_styles import OPACITY
from georisk.publish.themes import NO_GROUND

_HALO = [withStroke(linewidth=2.2, foreground="white", alpha=0.9)]
_MARKERS = {"circle": "o", "triangle": "^", "square": "s", "diamond": "D"}
_POINTS_PER_MM = 2.3
_MOST_LABELS = 40
_WIDTH, _LEGEND = 8.6, 2.8  # inches


def _draw_layer(axes: Axes, layer: Overlay, scenario: str | None) -> list[Artist]:
    """Returns the legend's keys for what was drawn."""
    features, style, keys = layer.features, layer.style, list[Artist]()
    chosen = np.array(layer.symbols(scenario), object)
    for value, symbol in style.symbols.items():
        shapes = features.geometry.to_numpy()[chosen == value]
        size = symbol.size * _POINTS_PER_MM
        if len(shapes) and layer.shape == "Point":
            x, y = shapely.get_coordinates(shapes).T
            marker = _MARKERS[symbol.marker]
            keys += axes.plot(
                x, y, marker, ms=size, mfc=symbol.colour, mec="black", mew=0.6, label=symbol.label, zorder=5
            )
        elif len(shapes):
            lines = shapely.get_parts(shapely.boundary(shapes) if layer.shape == "Polygon" else shapes)
            dash = (0, (3.0, 1.3) if symbol.dashed else (1.0, 0.0))
            paths = [shapely.get_coordinates(line) for line in lines]
            axes.add_collection(
                LineCollection(paths, colors=symbol.colour, linewidths=size, linestyles=[dash])
            )
            keys.append(
                Line2D([], [], color=symbol.colour, linewidth=size, linestyle=dash, label=symbol.label)
            )
    if style.labelled and len(features) > 1:
        features = features[:_MOST_LABELS]
        lines = layer.shape == "Line"
        places = features.interpolate(0.5, normalized=True) if lines else features.representative_point()
        for text, point in zip(features[style.labelled], places, strict=True):
            axes.text(
                point.x,
                point.y,
                text,
                ha="center",
                va="center",
                size=7.5,
                path_effects=_HALO,
                clip_on=True,
                zorder=6,
            )
    return keys


def _draw_scale(axes: Axes, publication: Publication) -> None:
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    long = east - west > 7000
    unit = publication.units.of("km" if long else "m")
    metres = unit.size * (1000 if long else 1)
    wanted = (east - west) / 4 / metres
    length = max(
        n * 10 ** np.floor(np.log10(wanted))
        for n in (1, 2, 5)
        if n * 10 ** np.floor(np.log10(wanted)) <= wanted
    )
    x, y, thickness = (
        west + 0.04 * (east - west),
        south + 0.025 * (north - south),
        0.007 * max(east - west, north - south),
    )
    for half, colour in enumerate(("black", "white")):
        corner = x + half * length * metres / 2, y
        axes.add_patch(
            Rectangle(corner, length * metres / 2, thickness, fc=colour, ec="black", lw=0.6, zorder=7)
        )
    for at, text in ((0, "0"), (length, f"{length:g} {unit.label}")):
        axes.text(
            x + at * metres, y + 1.6 * thickness, text, ha="center", size=7.5, path_effects=_HALO, zorder=7
        )


def _draw_north(axes: Axes, publication: Publication) -> None:
    """True north, which is not quite up on most projections."""
    grid = publication.grid
    projection = Proj(grid.crs)
    x, y = np.mean(axes.get_xlim()) / grid.crs_unit, np.mean(axes.get_ylim()) / grid.crs_unit
    longitude, latitude = projection(x, y, inverse=True)
    toward = np.array(projection(longitude, latitude + 0.001)) - (x, y)
    back = -26 * toward / np.hypot(*toward)
    arrow = {"arrowstyle": "-|>", "color": "black", "lw": 1.2}
    axes.annotate(
        "N",
        (0.95, 0.975),
        tuple(back),
        "axes fraction",
        "offset points",
        arrow,
        ha="center",
        va="center",
        weight="bold",
        path_effects=_HALO,
    )


def draw_map(
    publication: Publication, entry: RasterEntry, title: str, overlays: list[Overlay] | None = None
) -> Drawing:
    layers = overlays or list(publication.overlays)
    drawn = [
        (
            own.style,
            own.symbols(entry.scenario),
            own.features[["geometry", *filter(None, [own.style.labelled])]],
        )
        for own in layers
    ]
    sheet = (
        publication.title,
        publication.units,
        publication.extent,
        publication.rasters["terrain/hillshade.tif"],
    )
    return Drawing((entry, title, drawn, sheet), partial(_draw_sheet, publication, entry, title, layers))


def _draw_sheet(publication: Publication, entry: RasterEntry, title: str, overlays: list[Overlay]) -> Figure:
    grid, theme = publication.grid, entry.theme
    west, south, east, north = publication.extent
    pad = 0.06 * max(east - west, north - south)
    west, south, east, north = west - pad, south - pad, east + pad, north + pad
    height = float(np.clip((_WIDTH - _LEGEND) * (north - south) / (east - west), 3.6, 7.0)) + 0.65
    figure = Figure(figsize=(_WIDTH, height))
    axes = figure.add_axes(
        (0.01, 0.25 / height, 1 - _LEGEND / _WIDTH, 1 - 0.65 / height), facecolor=NO_GROUND, anchor="NW"
    )

    stride = max(max(grid.shape) // 1200, 1)
    shade = publication.read(publication.rasters["terrain/hillshade.tif"], stride)
    classes = theme.classify(publication.read(entry, stride))
    image = np.where(np.isnan(shade)[..., None], to_rgba_array(NO_GROUND)[0, :3], shade[..., None])
    colours = to_rgba_array(theme.colours)[classes[classes > 0] - 1, :3]
    image[classes > 0] = (1 - OPACITY) * image[classes > 0] + OPACITY * colours
    rows, columns = np.array(shade.shape) * stride * grid.cell_size
    axes.imshow(
        (255 * image).astype(np.uint8), extent=(grid.west, grid.west + columns, grid.north - rows, grid.north)
    )

    keys = [key for layer in overlays for key in _draw_layer(axes, layer, entry.scenario)]
    axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[])
    axes.set_title(title, loc="left", weight="bold", size=11)
    _draw_scale(axes, publication)
    _draw_north(axes, publication)
    swatches = [
        Patch(fc=colour, ec="#888888", lw=0.4, label=label)
        for colour, label in zip(theme.colours, theme.labels, strict=True)
    ]
    look = {"frameon": False, "fontsize": 7.5, "alignment": "left", "borderaxespad": 0, "borderpad": 0.2}
    first = axes.legend(
        handles=swatches,
        title=theme.title,
        title_fontproperties={"weight": "bold", "size": 8.5},
        loc="upper left",
        bbox_to_anchor=(1.015, 1),
        **look,
    )
    axes.add_artist(first)
    first.set_clip_on(False)
    axes.legend(handles=keys, loc="lower left", bbox_to_anchor=(1.015, 0), **look)
    credit = f"{publication.title}. {grid.crs and grid.crs.name}."
    axes.annotate(
        credit, (0, 0), (0, -4), "axes fraction", "offset points", va="top", size=6.5, color="#555555"
    )
    return figure
