"""Port Meridian: a synthetic city between a lake and a river. Coordinates are metres from its south-west."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy import ndimage
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree
from shapely.ops import split, substring

from georisk.core.arrays import FloatArray

WIDTH, HEIGHT, CELL = 8400, 7000, 10


def _curve(*points: tuple[float, float]) -> shapely.LineString:
    along = np.linspace(0, 1, len(points))
    return shapely.LineString(make_interp_spline(along, np.array(points, float), k=3)(np.linspace(0, 1, 120)))


def _between(line: shapely.LineString, start: tuple[float, float], end: tuple[float, float]) -> FloatArray:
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
_WEST_LAKE, _EAST_LAKE = _LAKEFRONT[_LAKEFRONT[:, 0] < 3800], _LAKEFRONT[_LAKEFRONT[:, 0] > 4000]
_MOUTH = [(3840, 6280), (3960, 6270)]
_HALF = len(_RIVERFRONT) // 2
# Clockwise from the north-west corner: id, subbasin, type, material, crest in m, and the line.
_RING: list[tuple[str, str, str, str, float, Any]] = [
    ("Lake West", "Lakeside", "levee", "clay", 4.6, [*_WEST_LAKE, _MOUTH[0]]),
    ("Outfall West", "Lakeside", "wall", "concrete", 4.2, [_MOUTH[0], (3840, 4440), (3900, 4440)]),
    ("Outfall East", "Cypress Park", "wall", "concrete", 4.2, [(3900, 4440), (3960, 4440), _MOUTH[1]]),
    ("Lake East", "Cypress Park", "levee", "clay", 4.6, [_MOUTH[1], *_EAST_LAKE]),
    ("Harbour North", "Cypress Park", "wall", "concrete", 3.9, [_EAST_LAKE[-1], (7450, 4150)]),
    ("Harbour South", "Docklands", "levee", "hydraulic fill", 3.4, [(7450, 4150), _RIVERFRONT[0]]),
    ("River East", "Docklands", "levee", "clay", 7.0, _RIVERFRONT[: _HALF + 1]),
    ("River West", "Old Town", "levee", "clay", 7.2, _RIVERFRONT[_HALF:]),
    ("Marsh South", "Old Town", "levee", "hydraulic fill", 4.4, [_RIVERFRONT[-1], (760, 3730)]),
    ("Marsh North", "Lakeside", "levee", "hydraulic fill", 4.4, [(760, 3730), _WEST_LAKE[0]]),
]
SCANNED = "Harbour South"  # the reach with no crest given, which is measured on the lidar
_SAFETY = {"Outfall West": 1.3, "Harbour North": 1.3}
OUTLINE = shapely.Polygon(np.concatenate([np.array(line) for *_, line in _RING]))
_CENTRES = {
    "Lakeside": (2400, 5200),
    "Cypress Park": (5500, 5200),
    "Old Town": (2800, 2400),
    "Docklands": (6200, 3000),
}


def reaches() -> GeoDataFrame:
    rows = [(*fields, shapely.LineString(line)) for *fields, line in _RING]
    layer = GeoDataFrame(rows, columns=["id", "subbasin", "type", "material", "crest", "geometry"])
    layer = layer.assign(safety_factor=layer["id"].map(_SAFETY).fillna(2.0), safety_factor_cv=0.2)
    return layer.assign(crest=layer["crest"].mask(layer["id"] == SCANNED))


def subbasins() -> GeoDataFrame:
    north, south = sorted(split(OUTLINE, RIDGE).geoms, key=lambda half: -half.centroid.y)
    parts = [
        *split(north, shapely.LineString([(3900, 4500), (3900, 3000)])).geoms,
        *split(south, shapely.LineString([(4800, 4000), (4800, 3500), (_RIVERFRONT[_HALF] - (0, 1))])).geoms,
    ]
    shapes = [next(part for part in parts if part.contains(shapely.Point(at))) for at in _CENTRES.values()]
    return GeoDataFrame({"id": list(_CENTRES), "basin": "Port Meridian"}, geometry=shapes)


def _sag(x: FloatArray, y: FloatArray) -> FloatArray:
    """How far the harbour levee has settled, where it crosses an old channel."""
    return 0.55 * np.exp(-(((y - 3250) / 45) ** 2)) * (x > 7200)


def _bank(crest: FloatArray, distance: FloatArray, half_width: float) -> FloatArray:
    return crest - np.maximum(distance - half_width, 0) / 4


def harbour_lidar() -> tuple[FloatArray, tuple[int, int]]:
    """A strip of 1 m cells along the harbour levee, with a lorry parked on it, and its north-west corner."""
    (crest, line), corner = next(row[-2:] for row in _RING if row[0] == SCANNED), (7200, 4200)
    x, y = np.meshgrid(corner[0] + np.arange(0.5, 320), corner[1] - np.arange(0.5, 2300))
    (east, north), along = line[0], np.subtract(line[1], line[0])
    distance = np.abs((x - east) * along[1] - (y - north) * along[0]) / np.hypot(*along)
    heights = np.maximum(_bank(crest - _sag(x, y) + 0.05 * np.sin(y / 70), distance, 2.5), 0.2)
    heights += 2.8 * ((distance < 1.5) & (np.abs(y - 2600) < 6)) + np.random.default_rng(1927).normal(
        0, 0.02, x.shape
    )
    return np.where(distance < 55, heights, np.nan).round(2).astype(np.float32), corner


def ground() -> FloatArray:
    """Heights in m, north-up, with NaN on open water."""
    x, y = np.meshgrid(np.arange(CELL / 2, WIDTH, CELL), np.arange(HEIGHT - CELL / 2, 0, -CELL))
    cells, random = np.column_stack([x.ravel(), y.ravel()]), np.random.default_rng(1718)

    def distance(line: shapely.Geometry, most: float = np.inf, step: float = 3) -> FloatArray:
        points = shapely.get_coordinates(line.segmentize(step))
        return np.minimum(
            KDTree(points).query(cells, distance_upper_bound=most, workers=-1)[0], most
        ).reshape(x.shape)

    def noise(metres: float) -> FloatArray:
        field = ndimage.gaussian_filter(random.standard_normal(x.shape, np.float32), metres / CELL)
        return field / field.std()

    river, shore = distance(RIVER, step=25), distance(SHORE, step=25)
    heights = -0.7 + 5.6 * np.exp(-river / 820) + 1.7 * np.exp(-((shore / 380) ** 2))
    heights += 1.4 * np.exp(-(((distance(RIDGE, 900, 25) + 30 * noise(120)) / 260) ** 2))
    for east, north, radius, depth in (
        (2300, 5100, 1150, 1.9),
        (5600, 5250, 1050, 1.6),
        (3000, 2600, 850, 1.5),
        (6400, 3150, 600, 1.5),
    ):
        heights -= depth * np.exp(-((x - east) ** 2 + 1.8 * (y - north) ** 2) / (2 * radius**2))
    heights += 0.13 * noise(200) + 0.05 * noise(45) + 0.012 * noise(8)

    # Streets lie a little below the blocks: square in the north, and fanning from the river in the south.
    fan = np.arctan2(x - 3400, 7500 - y) * 5200
    northern = y > np.interp(x, *shapely.get_coordinates(RIDGE).T)
    across, along = np.where(northern, x + 0.06 * y, fan), np.where(northern, y - 0.06 * x, river)
    streets = np.maximum(
        np.exp(-(((across % 160 - 80) / 11) ** 2)), np.exp(-(((along % 120 - 60) / 10) ** 2))
    )
    heights = np.where(
        shapely.contains_xy(OUTLINE, x, y),
        heights - 0.1 * streets,
        np.maximum(0.6 * heights, 0.2) + 0.04 * noise(25),
    )
    railway = distance(shapely.LineString([(1150, 4500), (2300, 3300), (4500, 2350)]), 60)
    heights += 0.5 * np.clip(1.6 - railway / 15, 0, 1)
    for _, _, kind, _, crest, line in _RING:
        # A bare-earth DEM shows a levee, but of a wall only the bank that it stands on.
        top = crest if kind == "levee" else 1.4
        heights = np.maximum(heights, _bank(top - _sag(x, y), distance(shapely.LineString(line), 80), 8))

    lake = y > np.interp(x, *shapely.get_coordinates(SHORE).T)
    heights[lake | (river < 250) | (distance(SHIP_CANAL, 200, 10) < 95) | (distance(OUTFALL, 100) < 32)] = (
        np.nan
    )
    return heights.round(2).astype(np.float32)


def census() -> GeoDataFrame:
    """Square tracts, densest in the old town. Some reach into the water, as real ones do."""
    random, side = np.random.default_rng(1803), 400
    x, y = (values.ravel() for values in np.meshgrid(np.arange(600, 7800, side), np.arange(600, 6600, side)))
    tracts = shapely.intersection(shapely.box(x, y, x + side, y + side), OUTLINE.buffer(60).simplify(10))
    density = (1900 + 4200 * np.exp(-np.hypot(x - 3600, y - 1600) / 1500)) * random.lognormal(0, 0.35, len(x))
    people = np.round(density * shapely.area(tracts) / 1e6).astype(int)
    return GeoDataFrame({"population": people[people > 0]}, geometry=tracts[people > 0])


def buildings() -> GeoDataFrame:
    """Each point stands for a block of about twenty residents' homes, or for a row of shops."""
    random, tracts = np.random.default_rng(1788), census()
    places = tracts.intersection(OUTLINE.buffer(-70)).sample_points(tracts["population"] // 20, rng=random)
    points = shapely.get_parts(places.to_numpy())
    shops, values = random.random(len(points)) < 0.12, random.lognormal(14.2, 0.3, len(points)).round(-4)
    fields = {
        "occupancy": np.where(shops, "shop", "home"),
        "value": values,
        "contents_value": values * (0.5 + shops / 2),
    }
    floors = np.where(shops, 0.15, random.choice([0.3, 0.6, 0.9], len(points)))
    return GeoDataFrame(fields | {"floor_height": floors}, geometry=points)


def damage_curves() -> pd.DataFrame:
    depths = np.array([0, 0.3, 1, 2, 3, 5])
    rows = [
        (name, depth, *(most * (1 - np.exp(-depth / scale)) for most, scale in parts))
        for name, parts in {"home": [(0.8, 1.6), (0.9, 1.0)], "shop": [(0.6, 2.0), (1.0, 0.8)]}.items()
        for depth in depths
    ]
    return pd.DataFrame(rows, columns=["occupancy", "depth_m", "structure", "contents"]).round(2)


def fragility() -> pd.DataFrame:
    """For the weakest wall, with the spread that its borings leave."""
    levels = np.arange(0.5, 4.3, 0.25)
    rows = [
        ("Outfall East", "stability", fractile, level, round(1 / (1 + np.exp((middle - level) / 0.3)), 4))
        for fractile, middle in ((0.05, 3.0), (0.5, 2.6), (0.95, 2.2))
        for level in levels
    ]
    return pd.DataFrame(rows, columns=["reach", "mode", "fractile", "level_m", "probability"])


def gates() -> GeoDataFrame:
    return GeoDataFrame(
        {"id": ["Rail gate"], "width": 12.0, "sill": 1.2, "open_probability": 0.1},
        geometry=[shapely.Point(7385, 4550)],
    )


def pumps() -> GeoDataFrame:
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
    places = shapely.points([(2900, 4750), (3250, 2750), (6000, 4700)])
    return GeoDataFrame({"id": ["School", "Hospital", "Care home"]}, geometry=places)
