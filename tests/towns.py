"""A synthetic town whose results can be worked out by hand.

It is 600 m by 400 m, in three terraces from west to east, at -2.5 m, -0.75 m and +2 m. The west subbasin
is the first terrace, with 800 people. The east one is the other two, with 400 people on each.
"""

import numpy as np
import shapely

from benchmarks.studies import at, centres, write_layer, write_raster, write_study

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


def ground():
    x, _ = centres(600, 400, 10)
    return np.select([x < 200, x < 400], [-2.5, -0.75], 2.0)


def write_town(folder, *scenarios, west="West", reach="Sea wall", **tables):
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
