"""The rasters and layers of a publication, packed for the browser.

Rasters stay on their own grid, so a click reads the very cell that the GeoTIFF holds. The page warps them
to web mercator through a mesh of exactly projected points.
"""

import base64
import zlib
from typing import Any

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.grid import Grid
from georisk.formats.crs.longitudes import unwrap
from georisk.formats.crs.transforms import WGS84, from_metres, middle_of, to_metres
from georisk.publish.publication import RISK, TERRAIN, Overlay, Publication, RasterEntry

BUDGET = 7_500_000  # characters of packed rasters, which keeps the page under 10 MB
MOST_CELLS = 4_000_000  # in one raster; more would strain a phone
MOST_FEATURES = 2000  # in one layer
MESH = 48  # intervals a side; over 100 km the error between points stays under 0.2 m
_RADIUS = 6378137.0  # m, of web mercator's sphere
_STEPS = 100  # to a unit of a probed value, or to a decade of risk


def _pack(codes: IntArray) -> str:
    """Differences along the rows, zigzagged and split into byte planes, which deflate squeezes best."""
    change = np.diff(codes.astype(np.int32).ravel(), prepend=np.int32(0))
    planes = ((change << 1) ^ (change >> 31)).astype("<u4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 6)).decode()


def _coded(values: FloatArray, entry: RasterEntry) -> tuple[IntArray, dict[str, Any]]:
    """Whole numbers for a raster's cells, and how to read them. Code 0 is nodata.

    A probed raster keeps its values: code 1 is a value that is drawn clear, and the rest count up from
    `first`. No value is rounded into another class.
    """
    theme = entry.theme
    if not theme.breaks:
        return np.nan_to_num(np.round(values * 63) + 1).astype(np.int32), {}
    if not entry.probe:
        return theme.classify(values), {}
    drawn = theme.classify(values) > 0
    scaled = np.log10(values[drawn].astype(float)) if theme.logarithmic else values[drawn].astype(float)
    steps = np.round(scaled * _STEPS)
    limits = np.round((np.log10(theme.breaks) if theme.logarithmic else np.array(theme.breaks)) * _STEPS)
    lower = np.concatenate([[0 if theme.clear_at_zero and not theme.logarithmic else -np.inf], limits])
    steps = np.maximum(steps, lower[theme.classify(values[drawn]) - 1] + 1)
    first = int(steps.min()) if steps.size else 0
    codes = np.isfinite(values).astype(np.int32)
    codes[drawn] = steps - first + 2
    return codes, {
        "first": first,
        "steps": _STEPS,
        "limits": (limits - first + 2).tolist(),
        "log": theme.logarithmic,
    }


def _rasters(publication: Publication, stride: int) -> list[dict[str, Any]]:
    found = []
    for entry in publication.rasters.values():
        codes, reading = _coded(publication.read(entry, stride), entry)
        theme = entry.theme
        found.append(
            {
                "title": theme.title,
                "group": "All together: risk to life" if entry.group == (RISK,) else entry.group[-1],
                "scenario": entry.scenario,
                "terrain": entry.group == (TERRAIN,),
                "opening": entry is publication.opening_raster,
                "probe": entry.probe,
                "unit": theme.unit,
                "colours": theme.colours,
                "labels": theme.labels,
                **reading,
                "data": _pack(codes),
            }
        )
    return found


def _in_degrees(grid: Grid, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Longitudes run on past 180°, or the page would draw the two halves of a town there a world apart."""
    longitudes, latitudes = from_metres(grid, WGS84, x, y)
    return unwrap(longitudes, middle_of(grid, WGS84)[0]), latitudes


def box_in_degrees(grid: Grid, bounds: tuple[float, ...]) -> tuple[float, float, float, float]:
    """West, south, east and north of a box in the grid's metres."""
    west, south, east, north = bounds
    lattice = np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
    longitudes, latitudes = _in_degrees(grid, *lattice)
    return float(longitudes.min()), float(latitudes.min()), float(longitudes.max()), float(latitudes.max())


def _mesh(grid: Grid, stride: int) -> dict[str, Any]:
    """Where a lattice of web-mercator points falls on the grid, in cells from its outer corner.

    Web mercator is x = R λ and y = R asinh(tan φ).
    """
    box = np.radians(box_in_degrees(grid, grid.bounds))
    west, east = (_RADIUS * box[::2]).tolist()
    south, north = (_RADIUS * np.arcsinh(np.tan(box[1::2]))).tolist()
    across, up = np.meshgrid(np.linspace(west, east, MESH + 1), np.linspace(north, south, MESH + 1))
    x, y = to_metres(WGS84, grid, np.degrees(across / _RADIUS), np.degrees(np.arctan(np.sinh(up / _RADIUS))))
    return {
        "box": [west, south, east, north],
        "size": MESH,
        "columns": ((x - grid.west) / grid.cell_size / stride).round(3).ravel().tolist(),
        "rows": ((grid.north - y) / grid.cell_size / stride).round(3).ravel().tolist(),
    }


def _layer(overlay: Overlay, publication: Publication) -> dict[str, Any]:
    features, style = overlay.features[:MOST_FEATURES].copy(), overlay.style
    features.geometry = features.simplify(publication.grid.cell_size / 4)
    shapes = shapely.transform(
        features.geometry.to_numpy(),
        lambda xy: np.column_stack(_in_degrees(publication.grid, *xy.T)).round(7),
    )
    words = publication.units.words(features.drop(columns=["geometry", "symbol"], errors="ignore"))
    rows = []
    for number, (shape, facts) in enumerate(zip(shapes, words.to_dict("records"), strict=True)):
        anchor = shape.point_on_surface()
        properties = {
            "label": [features[style.labelled].iloc[number], anchor.y, anchor.x] if style.labelled else None,
            "facts": [pair for pair in facts.items() if pair[1] != "–"],
        }
        rows.append(
            {"type": "Feature", "id": number, "geometry": shape.__geo_interface__, "properties": properties}
        )
    return {
        "title": overlay.title,
        "shape": overlay.shape,
        "symbols": {key: symbol._asdict() for key, symbol in style.symbols.items()},
        "chosen": [[name, overlay.symbols(name)] for name in dict.fromkeys([None, *overlay.by_scenario])],
        "features": rows,
    }


def map_data(publication: Publication) -> dict[str, Any]:
    """Everything that map.js draws. Rasters are thinned only if they would not fit otherwise."""
    grid = publication.grid
    stride = int(np.ceil(np.sqrt(grid.shape[0] * grid.shape[1] / MOST_CELLS)))
    while True:
        rasters = _rasters(publication, stride)
        size = sum(len(raster["data"]) for raster in rasters)
        if size <= BUDGET or stride > max(grid.shape):
            break
        stride = max(stride + 1, int(stride * np.sqrt(size / BUDGET)))
    cell = publication.units.say(stride * grid.cell_size, "m")
    return {
        "title": publication.title,
        "note": f"Shown at {cell}. The GeoTIFFs are finer." if stride > 1 else f"Cells of {cell}.",
        "height": -(-grid.shape[0] // stride),
        "width": -(-grid.shape[1] // stride),
        "mesh": _mesh(grid, stride),
        "rasters": rasters,
        "layers": [_layer(overlay, publication) for overlay in publication.overlays],
    }
