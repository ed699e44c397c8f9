"""The synthetic ground of Port Meridian: its DEM, and a strip of lidar. Heights are in m."""

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from georisk.core.arrays import BoolArray, FloatArray
from georisk.demo.city import OUTFALL, OUTLINE, RIDGE, RING, RIVER, SCANNED, SHIP_CANAL, SHORE

WIDTH = 8400  # m
HEIGHT = 7000
CELL_SIZE = 10
LIDAR_CORNER = (7200, 4200)  # the north-west one
RAILWAY = shapely.LineString([(1150, 4500), (2300, 3300), (4500, 2350)])
# Where the land has sunk: x, y, radius and depth.
BOWLS = ((2300, 5100, 1150, 1.9), (5600, 5250, 1050, 1.6), (3000, 2600, 850, 1.5), (6400, 3150, 600, 1.5))


def _sag(x: FloatArray, y: FloatArray) -> FloatArray:
    """How far the harbour levee has settled, where it crosses an old channel."""
    return 0.55 * np.exp(-(((y - 3250) / 45) ** 2)) * (x > 7200)


def _bank(crest: FloatArray, distance: FloatArray, half_width: float) -> FloatArray:
    """A bank with a flat top and slopes of 1 in 4, at this distance from its middle."""
    return crest - np.maximum(distance - half_width, 0) / 4


def harbour_lidar() -> FloatArray:
    """A strip of 1 m cells along the harbour levee, with a lorry parked on it."""
    levee = next(reach for reach in RING if reach.id == SCANNED)
    x, y = np.meshgrid(LIDAR_CORNER[0] + np.arange(0.5, 320), LIDAR_CORNER[1] - np.arange(0.5, 2300))
    start_x, start_y = levee.points[0]
    along = np.subtract(levee.points[1], levee.points[0])
    distance = np.abs((x - start_x) * along[1] - (y - start_y) * along[0]) / np.hypot(*along)
    crest = levee.crest - _sag(x, y) + 0.05 * np.sin(y / 70)
    heights = np.maximum(_bank(crest, distance, 2.5), 0.2)
    lorry = 2.8 * ((distance < 1.5) & (np.abs(y - 2600) < 6))
    heights += lorry + np.random.default_rng(1927).normal(0, 0.02, x.shape)
    return np.where(distance < 55, heights, np.nan).round(2).astype(np.float32)


class _DemCells:
    """The DEM's cells, north-up, and fields over them."""

    def __init__(self) -> None:
        middle = CELL_SIZE / 2
        self.x, self.y = np.meshgrid(
            np.arange(middle, WIDTH, CELL_SIZE), np.arange(HEIGHT - middle, 0, -CELL_SIZE)
        )
        self._centres = np.column_stack([self.x.ravel(), self.y.ravel()])
        self._random = np.random.default_rng(1718)

    def distance(self, line: shapely.Geometry, most: float = np.inf, step: float = 3) -> FloatArray:
        """To the nearest of points `step` m apart on the line, or `most` if that is less."""
        points = shapely.get_coordinates(line.segmentize(step))
        distances, _ = KDTree(points).query(self._centres, distance_upper_bound=most, workers=-1)
        return np.minimum(distances, most).reshape(self.x.shape)

    def noise(self, metres: float) -> FloatArray:
        """A new random field with a standard deviation of 1, smoothed over this length."""
        white = self._random.standard_normal(self.x.shape, np.float32)
        field = ndimage.gaussian_filter(white, metres / CELL_SIZE)
        return field / field.std()

    def north_of(self, line: shapely.LineString) -> BoolArray:
        return self.y > np.interp(self.x, *shapely.get_coordinates(line).T)


def _natural_ground(cells: _DemCells, from_river: FloatArray) -> FloatArray:
    """The river's natural levee, a beach along the lake, an old ridge, and the bowls between them."""
    from_shore = cells.distance(SHORE, step=25)
    heights = -0.7 + 5.6 * np.exp(-from_river / 820) + 1.7 * np.exp(-((from_shore / 380) ** 2))
    from_ridge = cells.distance(RIDGE, 900, 25) + 30 * cells.noise(120)
    heights += 1.4 * np.exp(-((from_ridge / 260) ** 2))
    for x, y, radius, depth in BOWLS:
        heights -= depth * np.exp(-((cells.x - x) ** 2 + 1.8 * (cells.y - y) ** 2) / (2 * radius**2))
    return heights + (0.13 * cells.noise(200) + 0.05 * cells.noise(45) + 0.012 * cells.noise(8))


def _streets(cells: _DemCells, from_river: FloatArray) -> FloatArray:
    """1 in a street and 0 on a block. The streets are square in the north, and fan out from the river."""
    is_northern = cells.north_of(RIDGE)
    round_the_fan = np.arctan2(cells.x - 3400, 7500 - cells.y) * 5200
    across = np.where(is_northern, cells.x + 0.06 * cells.y, round_the_fan)
    along = np.where(is_northern, cells.y - 0.06 * cells.x, from_river)
    avenues = np.exp(-(((across % 160 - 80) / 11) ** 2))
    cross_streets = np.exp(-(((along % 120 - 60) / 10) ** 2))
    return np.maximum(avenues, cross_streets)


def dem() -> FloatArray:
    """The city's bare ground, north-up, with NaN on open water."""
    cells = _DemCells()
    from_river = cells.distance(RIVER, step=25)
    natural = _natural_ground(cells, from_river)
    town = natural - 0.1 * _streets(cells, from_river)
    marsh = np.maximum(0.6 * natural, 0.2) + 0.04 * cells.noise(25)
    heights = np.where(shapely.contains_xy(OUTLINE, cells.x, cells.y), town, marsh)
    heights += 0.5 * np.clip(1.6 - cells.distance(RAILWAY, 60) / 15, 0, 1)
    for reach in RING:
        # A bare-earth DEM shows a levee, but of a wall only the bank that it stands on.
        top = reach.crest if reach.type == "levee" else 1.4
        distance = cells.distance(shapely.LineString(reach.points), 80)
        heights = np.maximum(heights, _bank(top - _sag(cells.x, cells.y), distance, 8))

    in_canals = (cells.distance(SHIP_CANAL, 200, 10) < 95) | (cells.distance(OUTFALL, 100) < 32)
    heights[cells.north_of(SHORE) | (from_river < 250) | in_canals] = np.nan
    return heights.round(2).astype(np.float32)
