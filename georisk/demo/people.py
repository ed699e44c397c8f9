"""The synthetic people and property of Port Meridian. Coordinates are as the city's."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.demo.city import OUTLINE

TRACT_SIDE = 400  # m
RESIDENTS_OF_A_BLOCK = 20


def census() -> GeoDataFrame:
    """Square tracts, densest in the old town. Some reach into the water, as real ones do."""
    random = np.random.default_rng(1803)
    corners = np.meshgrid(np.arange(600, 7800, TRACT_SIDE), np.arange(600, 6600, TRACT_SIDE))
    x, y = (values.ravel() for values in corners)
    squares = shapely.box(x, y, x + TRACT_SIDE, y + TRACT_SIDE)
    tracts = shapely.intersection(squares, OUTLINE.buffer(60).simplify(10))
    from_old_town = np.hypot(x - 3600, y - 1600)
    people_per_km2 = (1900 + 4200 * np.exp(-from_old_town / 1500)) * random.lognormal(0, 0.35, len(x))
    people = np.round(people_per_km2 * shapely.area(tracts) / 1e6).astype(int)
    return GeoDataFrame({"population": people[people > 0]}, geometry=tracts[people > 0])


def buildings() -> GeoDataFrame:
    """Each point stands for a block of about twenty residents' homes, or for a row of shops."""
    random = np.random.default_rng(1788)
    tracts = census()
    building_land = tracts.intersection(OUTLINE.buffer(-70))
    by_tract = building_land.sample_points(tracts["population"] // RESIDENTS_OF_A_BLOCK, rng=random)
    points = shapely.get_parts(by_tract.to_numpy())
    is_shop = random.random(len(points)) < 0.12
    values = random.lognormal(14.2, 0.3, len(points)).round(-4)
    fields = {
        "occupancy": np.where(is_shop, "shop", "home"),
        "value": values,
        "contents_value": values * np.where(is_shop, 1.0, 0.5),
        "floor_height": np.where(is_shop, 0.15, random.choice([0.3, 0.6, 0.9], len(points))),
    }
    return GeoDataFrame(fields, geometry=points)


def damage_curves() -> pd.DataFrame:
    """The share of the value that is lost at a depth h: most × (1 - exp(-h / scale))."""
    # The most and the scale in m, of the structure and then of the contents:
    shapes = {"home": [(0.8, 1.6), (0.9, 1.0)], "shop": [(0.6, 2.0), (1.0, 0.8)]}
    rows = []
    for occupancy, parts in shapes.items():
        for depth in (0.0, 0.3, 1.0, 2.0, 3.0, 5.0):
            structure, contents = (most * (1 - np.exp(-depth / scale)) for most, scale in parts)
            rows.append((occupancy, depth, structure, contents))
    return pd.DataFrame(rows, columns=["occupancy", "depth_m", "structure", "contents"]).round(2)
