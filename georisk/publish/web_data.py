"""The rasters and layers of a publication, packed for the browser.

Rasters stay on their own grid, so a click reads the very cell that the GeoTIFF holds. The page warps them
to web mercator through a mesh of exactly projected points.
"""

import base64
import math
import zlib
from typing import Any

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import unwrap
from georisk.formats.crs.transforms import WGS84, from_metres, middle_of, to_metres
from georisk.publish.publication import RISK, TERRAIN, Overlay, Publication, RasterEntry
from georisk.publish.themes import Theme
from georisk.publish.wording import MISSING

RASTER_BUDGET = 7_500_000  # characters of packed rasters, which keeps the page under 10 MB
MOST_CELLS = 4_000_000  # in one raster; more would strain a phone
MOST_FEATURES = 2000  # in one layer
MESH_INTERVALS = 48  # a side; over 100 km the error between points stays under 0.2 m
_MERCATOR_RADIUS = 6378137.0  # m, of web mercator's sphere
_BOX_POINTS = 21  # a side, at which a box is projected to find its bounds in degrees
_DEGREE_DECIMALS = 7  # about a centimetre

# templates/map.js reads the codes by these same rules.
_LIGHTEST_GREY = 63  # The hillshade has 64 greys.
_STEPS = 100  # codes to a unit of a probed value, or to a decade of risk
_FIRST_VALUE_CODE = 2  # In a probed raster, 0 is nodata and 1 is a value that is drawn clear.


def _pack(codes: IntArray) -> str:
    """A raster's codes as compressed base64 text, which `unpack` in map.js reads.

    Each code becomes its difference from the one before. Zigzag coding turns 0, -1, 1, -2 into 0, 1, 2, 3, so
    that the high bytes are nearly all zero. The bytes are then grouped by rank, which deflate squeezes best.
    """
    differences = np.diff(codes.astype(np.int32).ravel(), prepend=np.int32(0))
    zigzag = ((differences << 1) ^ (differences >> 31)).astype("<u4")
    byte_planes = zigzag.view(np.uint8).reshape(-1, 4).T  # (byte, cell)
    return base64.b64encode(zlib.compress(byte_planes.tobytes(), level=6)).decode()


def _in_steps(values: FloatArray, theme: Theme) -> FloatArray:
    return np.round((np.log10(values) if theme.logarithmic else values) * _STEPS)


def _value_codes(values: FloatArray, theme: Theme) -> tuple[IntArray, dict[str, Any]]:
    """Codes that keep a probed raster's values to the nearest step, and what map.js needs to read them.

    No value is rounded into another class.
    """
    is_drawn = theme.classify(values) > 0
    steps = _in_steps(values[is_drawn].astype(float), theme)
    break_steps = _in_steps(np.array(theme.breaks), theme)

    # A class does not include its lower break, so a value that was rounded down to it goes a step up.
    lowest_edge = 0 if theme.clear_at_zero and not theme.logarithmic else -np.inf
    lower_edges = np.concatenate([[lowest_edge], break_steps])
    steps = np.maximum(steps, lower_edges[theme.classify(values[is_drawn]) - 1] + 1)

    first_step = int(steps.min()) if steps.size else 0
    codes = np.isfinite(values).astype(np.int32)
    codes[is_drawn] = steps - first_step + _FIRST_VALUE_CODE
    decoding = {
        "first": first_step,
        "steps": _STEPS,
        "limits": (break_steps - first_step + _FIRST_VALUE_CODE).tolist(),
        "log": theme.logarithmic,
    }
    return codes, decoding


def _codes(values: FloatArray, entry: RasterEntry) -> tuple[IntArray, dict[str, Any]]:
    """Whole numbers for a raster's cells, and what map.js needs to read them. Code 0 is nodata.

    They stand for the greys of the hillshade, the values of a probed raster, or the classes of any other.
    """
    if not entry.theme.breaks:
        return np.nan_to_num(np.round(values * _LIGHTEST_GREY) + 1).astype(np.int32), {}
    if entry.probe:
        return _value_codes(values, entry.theme)
    return entry.theme.classify(values), {}


def _raster_data(publication: Publication, entry: RasterEntry, stride: int) -> dict[str, Any]:
    codes, decoding = _codes(publication.read(entry, stride), entry)
    theme = entry.theme
    return {
        "title": theme.title,
        "group": "All together: risk to life" if entry.group == (RISK,) else entry.group[-1],
        "scenario": entry.scenario,
        "terrain": entry.group == (TERRAIN,),
        "opening": entry is publication.opening_raster,
        "probe": entry.probe,
        "unit": theme.unit,
        "colours": theme.colours,
        "labels": theme.labels,
        **decoding,
        "data": _pack(codes),
    }


def _rasters_within_budget(publication: Publication) -> tuple[list[dict[str, Any]], int]:
    """The packed rasters, and the stride by which their rows and columns were thinned to fit the page."""
    rows, columns = publication.grid.shape
    stride = int(np.ceil(np.sqrt(rows * columns / MOST_CELLS)))
    while True:
        rasters = [_raster_data(publication, entry, stride) for entry in publication.rasters.values()]
        characters = sum(len(raster["data"]) for raster in rasters)
        if characters <= RASTER_BUDGET or stride > max(rows, columns):
            return rasters, stride
        stride = max(stride + 1, int(stride * np.sqrt(characters / RASTER_BUDGET)))


def _in_degrees(grid: Grid, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The longitudes and latitudes of points in the grid's metres.

    Longitudes run on past 180°, or the page would draw the two halves of a town there a world apart.
    """
    longitudes, latitudes = from_metres(grid, WGS84, x, y)
    middle_longitude = middle_of(grid, WGS84)[0]
    return unwrap(longitudes, middle_longitude), latitudes


def box_in_degrees(grid: Grid, bounds: tuple[float, ...]) -> tuple[float, float, float, float]:
    """West, south, east and north in degrees, of a box in the grid's metres."""
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, _BOX_POINTS), np.linspace(south, north, _BOX_POINTS))
    longitudes, latitudes = _in_degrees(grid, x, y)
    return float(longitudes.min()), float(latitudes.min()), float(longitudes.max()), float(latitudes.max())


def _mesh_data(grid: Grid, stride: int) -> dict[str, Any]:
    """Where a lattice of web-mercator points falls on the thinned grid, in cells from its outer corner.

    Web mercator is x = R λ and y = R asinh(tan φ), for a longitude λ and a latitude φ in radians.
    """
    box = np.radians(box_in_degrees(grid, grid.bounds))
    west, east = (_MERCATOR_RADIUS * box[::2]).tolist()
    south, north = (_MERCATOR_RADIUS * np.arcsinh(np.tan(box[1::2]))).tolist()
    points = MESH_INTERVALS + 1
    mercator_x, mercator_y = np.meshgrid(np.linspace(west, east, points), np.linspace(north, south, points))
    longitudes = np.degrees(mercator_x / _MERCATOR_RADIUS)
    latitudes = np.degrees(np.arctan(np.sinh(mercator_y / _MERCATOR_RADIUS)))
    x, y = to_metres(WGS84, grid, longitudes, latitudes)
    columns = (x - grid.west) / grid.cell_size / stride
    rows = (grid.north - y) / grid.cell_size / stride
    return {
        "box": [west, south, east, north],
        "size": MESH_INTERVALS,
        "columns": columns.round(3).ravel().tolist(),
        "rows": rows.round(3).ravel().tolist(),
    }


def _geojson_features(overlay: Overlay, publication: Publication) -> list[dict[str, Any]]:
    """An overlay's features in degrees, each with its label and the facts that a click on it shows."""
    grid = publication.grid
    label_field = overlay.style.label_field
    features = overlay.features[:MOST_FEATURES].copy()
    features.geometry = features.simplify(grid.cell_size / 4)

    def to_degrees(points: FloatArray) -> FloatArray:
        return np.column_stack(_in_degrees(grid, *points.T)).round(_DEGREE_DECIMALS)

    shapes = shapely.transform(features.geometry.to_numpy(), to_degrees)
    attributes = features.drop(columns=["geometry", "symbol"], errors="ignore")
    records = publication.units.words(attributes).to_dict("records")
    geojson = []
    for number, (shape, record) in enumerate(zip(shapes, records, strict=True)):
        label = None
        if label_field:
            anchor = shape.point_on_surface()
            label = [features[label_field].iloc[number], anchor.y, anchor.x]
        facts = [(heading, text) for heading, text in record.items() if text != MISSING]
        geojson.append(
            {
                "type": "Feature",
                "id": number,
                "geometry": shape.__geo_interface__,
                "properties": {"label": label, "facts": facts},
            }
        )
    return geojson


def _layer_data(overlay: Overlay, publication: Publication) -> dict[str, Any]:
    scenarios = dict.fromkeys([None, *overlay.by_scenario])  # map.js falls back on the first.
    return {
        "title": overlay.title,
        "shape": overlay.shape,
        "symbols": {key: symbol._asdict() for key, symbol in overlay.style.symbols.items()},
        "chosen": [[scenario, overlay.symbols(scenario)] for scenario in scenarios],
        "features": _geojson_features(overlay, publication),
    }


def map_data(publication: Publication) -> dict[str, Any]:
    """Everything that map.js draws. Rasters are thinned only if they would not fit otherwise."""
    grid = publication.grid
    rasters, stride = _rasters_within_budget(publication)
    cell_size = publication.units.say(stride * grid.cell_size, "m")
    return {
        "title": publication.title,
        "note": f"Shown at {cell_size}. The GeoTIFFs are finer." if stride > 1 else f"Cells of {cell_size}.",
        "height": math.ceil(grid.shape[0] / stride),
        "width": math.ceil(grid.shape[1] / stride),
        "mesh": _mesh_data(grid, stride),
        "rasters": rasters,
        "layers": [_layer_data(overlay, publication) for overlay in publication.overlays],
    }
