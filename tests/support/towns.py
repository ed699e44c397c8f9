"""A synthetic town whose results can be worked out by hand.

It is 600 m by 400 m, in three terraces from west to east, at -2.5 m, -0.75 m and +2 m. The west subbasin
is the first terrace, with 800 people. The east one is the other two, with 400 people on each.
"""

import numpy as np
import pandas as pd
import shapely

from tests.support.studies import at, centres, write_layer, write_raster, write_study

POOL = {"name": "pool", "stage": 0.0, "probability": "1/10"}
BREACH = {
    "name": "breach",
    "probability": "1/100",
    "duration": "1 h",
    "breaches": [
        {
            "at": at(0, 200),
            "width": 20,
            "outside_level": -1.5,
            "deepening_time": "5 min",
            "widening_time": "5 min",
        }
    ],
}
RARE_POOL = {"name": "pool", "stage": 0.0, "probability": 0.01}

# Sources of hazard. The river needs a file runoff.csv.
SEA = {"name": "sea", "duration": "12 h", "return_levels": [[10, 2.0], [100, 2.8], [1000, 3.3]]}
RIVER = {
    "name": "brook",
    "rainfall": {"mean": "30 mm", "deviation": "15 mm", "years": 30},
    "runoff": "runoff.csv",
    "basins": "built",
}


DAMAGE_CURVES = (
    "occupancy,depth_m,structure (%),contents "
    "(%)\nhome,-1,0,0\nhome,0,10,0\nhome,2,50,80\nshop,0,20,30\nshop,4,60,70\n"
)
BUILDING_PLACES = [shapely.Point(100, 100), shapely.box(290, 190, 310, 210), shapely.Point(500, 100)]
BUILDINGS = {
    "id": ["low", "middle", "high"],
    "occupancy": ["Home", "shop", "home"],
    "value": [1000, 2000, 4000],
    "contents_value": [500, 100, 0],
    "floor_height": [1.0, 0.25, 0.0],
}
TWO_POOLS = {"stage": 0.0, "probability": 0.1}, {"stage": -2.0, "probability": 0.2}
# At 0 m the low house has 1.5 m over its floor and the shop 0.5 m. At -2 m the water is 0.5 m under the
# house's floor.
HOUSE_DAMAGE, SHOP_DAMAGE, CELLAR_DAMAGE = 1000 * 0.4 + 500 * 0.6, 2000 * 0.25 + 100 * 0.35, 1000 * 0.05


STORM_PEAKS, STORM_RATES = np.array([1.0, 2.0, 2.8]), np.array([0.05, 0.01, 0.001])


def ground():
    """The heights of the town's DEM, in cells of 10 m."""
    x, _ = centres(600, 400, 10)
    return np.select([x < 200, x < 400], [-2.5, -0.75], 2.0)


def write_town(folder, *scenarios, west="West", reach="Sea wall", **tables):
    """The study file of the town, by default with POOL and BREACH. Half its people leave."""
    write_raster(folder / "dem.tif", ground())
    halves = [shapely.box(0, 0, 200, 400), shapely.box(200, 0, 600, 400)]
    lines = [shapely.LineString([(0, 0), (0, 400)]), shapely.LineString([(0, 400), (600, 400)])]
    layers = {
        "subbasins": write_layer(folder / "subbasins.gpkg", halves, id=[west, "East"], basin="Town"),
        "population": write_layer(folder / "people.gpkg", halves, population=[800, 800]),
        "reaches": write_layer(
            folder / "reaches.gpkg", lines, id=[reach, "North"], type=["wall", "levee"], crest=3.0
        ),
    }
    tables = {"life": {"evacuation": 0.5}} | tables | {"layers": layers | tables.get("layers", {})}
    return write_study(folder, *(scenarios or (POOL, BREACH)), **tables)


def write_hostile_town(folder):
    """Names that would run as code if any output took them for it. Returns the study and its scenarios."""
    markup = """</script><img src=x onerror="window.hacked=1"> `${1}` {{ 7*7 }} {% x %} & 'q' $a^$"""
    names = [markup, "=HYPERLINK(1)", "../../up", "<!--"]
    scenarios = [
        BREACH | {"name": markup, "description": markup},
        *(POOL | {"name": name} for name in names[1:]),
    ]
    return write_town(folder, *scenarios, name=markup, west=markup, reach="=" + markup), names


def write_town_with_buildings(
    folder, *scenarios, places=BUILDING_PLACES, houses=BUILDINGS, keys=None, **tables
):
    """The town with a building on each terrace, by default in TWO_POOLS. `keys` go with their layer."""
    (folder / "curves.csv").write_text(DAMAGE_CURVES)
    path = write_layer(folder / "houses.gpkg", places, **houses)
    tables["damage"] = {"curves": "curves.csv", "currency": "EUR"} | tables.get("damage", {})
    tables.setdefault("layers", {"buildings": {"path": path, **(keys or {})}})
    return write_town(folder, *(scenarios or TWO_POOLS), **tables)


def write_stormy_town(folder, uncertainty, *scenarios, error="ipet", factor=1.0, **tables):
    """The town with buildings, in three storms whose levels are STORM_PEAKS times `factor`.

    By fractile, the sea wall fails with a chance that rises in a line to 0.1, 0.3 or 0.9 at 3 m.
    """
    pd.DataFrame({"storm": list("ABC"), "rate": STORM_RATES}).to_csv(folder / "storms.csv", index=False)
    rows = [
        (name, "Sea wall", hour, factor * peak * (hour == 2))
        for name, peak in zip("ABC", STORM_PEAKS, strict=True)
        for hour in (0, 2, 4)
    ]
    pd.DataFrame(rows, columns=["storm", "reach", "time_h", "level_m"]).to_csv(
        folder / "levels.csv", index=False
    )
    points = [
        f"Sea wall,{share},{level},{top * level / 3}"
        for share, top in ((0.05, 0.1), (0.5, 0.3), (0.95, 0.9))
        for level in (0, 3)
    ]
    (folder / "fragility.csv").write_text("\n".join(["reach,fractile,level_m,probability", *points]))
    hazard = {"storms": "storms.csv", "hydrographs": "levels.csv", "surge_error": error, "samples": 8000}
    tables |= {
        "hazard": hazard | tables.get("hazard", {}),
        "defenses": {"fragility": "fragility.csv"},
        "uncertainty": uncertainty,
    }
    return write_town_with_buildings(folder, *(scenarios or [{"stage": 0}]), **tables)
