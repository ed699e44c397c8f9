"""Port Meridian, a synthetic city between a lake and a river: its defenses and its subbasins.

Coordinates are metres from its south-west corner.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy.interpolate import make_interp_spline
from shapely.ops import split, substring

from georisk.core.arrays import FloatArray


class Reach(NamedTuple):
    """A row of the layer of reaches."""

    id: str
    subbasin: str
    type: str
    material: str
    crest: float  # m
    points: Any


def _curve(*points: tuple[float, float]) -> shapely.LineString:
    """A smooth line through the points."""
    along = np.linspace(0, 1, len(points))
    return shapely.LineString(make_interp_spline(along, np.array(points, float), k=3)(np.linspace(0, 1, 120)))


def _between(line: shapely.LineString, start: tuple[float, float], end: tuple[float, float]) -> FloatArray:
    """The points of the part of a line that lies between two places."""
    return shapely.get_coordinates(substring(line, *line.project(shapely.points([start, end]))).simplify(2))


RIVER = _curve(
    (-600, 2500), (700, 1950), (1900, 850), (3600, 560), (5000, 1350), (6200, 1900), (7600, 1500), (9000, 900)
)
SHORE = _curve((-400, 6050), (1400, 6250), (3000, 6480), (4600, 6300), (6200, 6520), (8800, 6300))
RIDGE = _curve((300, 3900), (1800, 3550), (3300, 3900), (4800, 3500), (6200, 3950), (8400, 4300))
SHIP_CANAL = shapely.LineString([(7230, 6700), (7630, 4200), (7430, 1900)])
OUTFALL = shapely.LineString([(3900, 6600), (3900, 4500)])

_LAKEFRONT = _between(SHORE.offset_curve(-110), (1000, 6100), (7080, 6400))
_RIVERFRONT = _between(RIVER.offset_curve(330), (7200, 2000), (900, 2200))
_WEST_LAKE = _LAKEFRONT[_LAKEFRONT[:, 0] < 3800]
_EAST_LAKE = _LAKEFRONT[_LAKEFRONT[:, 0] > 4000]
_MOUTH = [(3840, 6280), (3960, 6270)]  # of the outfall canal
_HALF = len(_RIVERFRONT) // 2
# Clockwise from the north-west corner.
RING = [
    Reach("Lake West", "Lakeside", "levee", "clay", 4.6, [*_WEST_LAKE, _MOUTH[0]]),
    Reach("Outfall West", "Lakeside", "wall", "concrete", 4.2, [_MOUTH[0], (3840, 4440), (3900, 4440)]),
    Reach("Outfall East", "Cypress Park", "wall", "concrete", 4.2, [(3900, 4440), (3960, 4440), _MOUTH[1]]),
    Reach("Lake East", "Cypress Park", "levee", "clay", 4.6, [_MOUTH[1], *_EAST_LAKE]),
    Reach("Harbour North", "Cypress Park", "wall", "concrete", 3.9, [_EAST_LAKE[-1], (7450, 4150)]),
    Reach("Harbour South", "Docklands", "levee", "hydraulic fill", 3.4, [(7450, 4150), _RIVERFRONT[0]]),
    Reach("River East", "Docklands", "levee", "clay", 7.0, _RIVERFRONT[: _HALF + 1]),
    Reach("River West", "Old Town", "levee", "clay", 7.2, _RIVERFRONT[_HALF:]),
    Reach("Marsh South", "Old Town", "levee", "hydraulic fill", 4.4, [_RIVERFRONT[-1], (760, 3730)]),
    Reach("Marsh North", "Lakeside", "levee", "hydraulic fill", 4.4, [(760, 3730), _WEST_LAKE[0]]),
]
SCANNED = "Harbour South"  # the reach with no crest given, which is measured on the lidar
_LOW_SAFETY_FACTORS = {"Outfall West": 1.3, "Harbour North": 1.3}
OUTLINE = shapely.Polygon(np.concatenate([np.array(reach.points) for reach in RING]))
_CENTRES = {
    "Lakeside": (2400, 5200),
    "Cypress Park": (5500, 5200),
    "Old Town": (2800, 2400),
    "Docklands": (6200, 3000),
}


def reaches() -> GeoDataFrame:
    """The ring of levees and walls."""
    table = pd.DataFrame(RING).drop(columns="points")
    layer = GeoDataFrame(table, geometry=[shapely.LineString(reach.points) for reach in RING])
    return layer.assign(
        crest=layer["crest"].mask(layer["id"] == SCANNED),
        safety_factor=layer["id"].map(_LOW_SAFETY_FACTORS).fillna(2.0),
        safety_factor_cv=0.2,
    )


def subbasins() -> GeoDataFrame:
    """The ridge parts the ring into north and south, and each half is cut in two."""
    north, south = sorted(split(OUTLINE, RIDGE).geoms, key=lambda half: -half.centroid.y)
    northern_cut = shapely.LineString([(3900, 4500), (3900, 3000)])
    southern_cut = shapely.LineString([(4800, 4000), (4800, 3500), (_RIVERFRONT[_HALF] - (0, 1))])
    parts = [*split(north, northern_cut).geoms, *split(south, southern_cut).geoms]
    centres = shapely.points(list(_CENTRES.values()))
    shapes = [next(part for part in parts if part.contains(centre)) for centre in centres]
    return GeoDataFrame({"id": list(_CENTRES), "basin": "Port Meridian"}, geometry=shapes)


def fragility() -> pd.DataFrame:
    """Logistic curves for the weakest wall, with the spread that its borings leave."""
    levels = np.arange(0.5, 4.3, 0.25)
    rows = [
        ("Outfall East", "stability", fractile, level, round(1 / (1 + np.exp((middle - level) / 0.3)), 4))
        for fractile, middle in ((0.05, 3.0), (0.5, 2.6), (0.95, 2.2))
        for level in levels
    ]
    return pd.DataFrame(rows, columns=["reach", "mode", "fractile", "level_m", "probability"])


def gates() -> GeoDataFrame:
    """A railway passes through the harbour wall."""
    return GeoDataFrame(
        {"id": ["Rail gate"], "width": 12.0, "sill": 1.2, "open_probability": 0.1},
        geometry=[shapely.Point(7385, 4550)],
    )


def pumps() -> GeoDataFrame:
    """One station in the bottom of each bowl."""
    places = shapely.points([(2300, 5100), (5600, 5250), (6400, 3200), (2950, 2500)])
    return GeoDataFrame(
        {
            "id": ["Station 1", "Station 2", "Station 3", "Station 4"],
            "capacity": [30.0, 25.0, 15.0, 35.0],
            "reliability": 0.95,
        },
        geometry=places,
    )


def gauges() -> GeoDataFrame:
    """The places whose depth is recorded through time."""
    places = shapely.points([(2900, 4750), (3250, 2750), (6000, 4700)])
    return GeoDataFrame({"id": ["School", "Hospital", "Care home"]}, geometry=places)
