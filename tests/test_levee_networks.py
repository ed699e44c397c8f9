"""Seeded random networks of levees flood alike, however their lines are doubled, split or reversed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
import shapely
from shapely.ops import split, substring

from tests.support.polders import Polders, Storm
from tests.support.runs import deaths, failures, floods
from tests.support.studies import SUDDEN, at, centres, write_layer, write_raster, write_study

pytestmark = pytest.mark.slow

SIDE = 800


@dataclass
class Levee:
    name: str  # of the reach that it was first drawn as
    shape: shapely.LineString
    crest: float


def random_network(rng):
    """A ring of three reaches, an inner dike that ends on it in two T-junctions, and the two polders."""
    angles = np.linspace(0, 2 * np.pi, 6, endpoint=False) + rng.uniform(-0.3, 0.3, 6)
    corners = SIDE / 2 + rng.uniform(260, 340, (6, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    ring = shapely.LineString([*corners, corners[0]])
    cuts = ring.length * np.array([0, rng.uniform(0.25, 0.4), rng.uniform(0.6, 0.75), 1])
    levees = [
        Levee(name, substring(ring, start, end), rng.uniform(2.4, 2.7))
        for name, start, end in zip("ABC", cuts, cuts[1:], strict=False)
    ]
    across = shapely.LineString([(rng.uniform(330, 470), 0), (rng.uniform(330, 470), SIDE)])
    area = shapely.Polygon(ring.coords)
    levees.append(Levee("dike", across.intersection(area), rng.uniform(0.8, 1.2)))
    return levees, sorted(split(area, across).geoms, key=lambda polder: polder.centroid.x)


def reversed_lines(levees, rng):
    return [Levee(own.name, own.shape.reverse(), own.crest) for own in levees[::-1]]


def split_lines(levees, rng):
    """One of each reach's pieces is shorter than a cell."""
    pieces = []
    for own in levees:
        stations = rng.uniform(20, own.shape.length - 20, 3)
        limits = np.sort([0, *stations, stations[0] + 4, own.shape.length])
        shapes = [substring(own.shape, start, end) for start, end in pairwise(limits)]
        pieces += [Levee(own.name, s.reverse() if rng.random() < 0.5 else s, own.crest) for s in shapes]
    return [pieces[number] for number in rng.permutation(len(pieces))]


def doubled_lines(levees, rng):
    return [*reversed_lines(levees, rng), *levees]


def doubled_in_pieces(levees, rng):
    """Some pieces are drawn again, up to 3 m beside their levees."""
    copies = [
        Levee(own.name, own.shape.offset_curve(rng.uniform(-3, 3), join_style="mitre"), own.crest)
        for own in split_lines(levees, rng)[:8]
    ]
    return [*copies, *levees]


REDRAWINGS = [reversed_lines, split_lines, doubled_lines, doubled_in_pieces]


def ids(levees):
    return [f"{own.name}{number}" for number, own in enumerate(levees)]


def ground(cell):
    x, y = centres(SIDE, SIDE, cell)
    return 0.3 * np.sin(x / 170) * np.cos(y / 230)


def flood_scenarios(folder, levees, polders, places):
    """A breach on a joint, one by a junction, overtopping, and a breach in the inner dike."""
    folder.mkdir()
    write_raster(folder / "dem.tif", ground(10))
    shapes, crests = [own.shape for own in levees], [own.crest for own in levees]
    layers = {
        "reaches": write_layer(folder / "reaches.gpkg", shapes, id=ids(levees), crest=crests),
        "subbasins": write_layer(folder / "polders.gpkg", polders, id=["west", "east"]),
    }
    outer = {"width": 60, "invert": 1, "outside_level": 2} | SUDDEN
    overtopped = [{"reach": name, "outside_level": 2.9} for name in ids(levees) if name[0] in "AB"]
    study = write_study(
        folder,
        {"duration": "20 min", "breaches": [{"at": places["joint"]} | outer]},
        {"duration": "20 min", "breaches": [{"at": places["junction"]} | outer]},
        {"duration": "10 min", "overtopping": overtopped},
        {
            "duration": "20 min",
            "inflows": [{"at": at(*polders[0].centroid.coords[0]), "discharge": 60}],
            "breaches": [{"at": places["dike"], "width": 40, "invert": 0.3} | SUDDEN],
        },
        layers=layers,
    )
    return floods(study)


@pytest.mark.parametrize("seed", [0, 6, 7])
def test_redrawing_a_network_changes_no_scenarios_flood(tmp_path, seed):
    rng = np.random.default_rng(seed)
    levees, polders = random_network(rng)
    ring, dike = shapely.union_all(polders).exterior, levees[-1].shape
    near_junction = ring.project(shapely.Point(dike.coords[0])) + rng.uniform(12, 25)
    places = {
        "joint": at(*levees[0].shape.coords[-1]),
        "junction": at(*ring.interpolate(near_junction).coords[0]),
        "dike": at(*dike.interpolate(rng.uniform(0.3, 0.7), normalized=True).coords[0]),
    }
    drawn = flood_scenarios(tmp_path / "drawn", levees, polders, places)
    assert min(flood.volume for flood in drawn) > 1e4
    for redraw in REDRAWINGS:
        redrawn = flood_scenarios(tmp_path / redraw.__name__, redraw(levees, rng), polders, places)
        for number, (before, after) in enumerate(zip(drawn, redrawn, strict=True)):
            label = f"{redraw.__name__}, scenario {number + 1}"
            assert after.volume == pytest.approx(before.volume, rel=0.01), label
            assert np.nansum(np.abs(after.depth - before.depth)) < 0.01 * np.nansum(before.depth), label


def in_storms(levees, polders):
    """The ring is overtopped in one storm, and may fail in both."""
    outer = [name for name in ids(levees) if name[0] in "ABC"]
    curves = {"stability": [(1, 0), (3, 0.3)], "erosion": [(2.4, 0), (3.4, 0.4)]}
    return Polders(
        dem=ground(50),
        layers={
            "subbasins": [{"id": name, "shape": own} for name, own in zip("WE", polders, strict=True)],
            "population": [{"population": 1000, "shape": own} for own in polders],
            "reaches": [
                {"id": name, "crest": own.crest, "fragility": "clay", "shape": own.shape}
                for name, own in zip(ids(levees), levees, strict=True)
            ],
        },
        storms={
            name: Storm(rate, dict.fromkeys(outer, ((0, 0), (2, peak), (4, 0))))
            for name, rate, peak in (("low", 0.01, 2), ("high", 0.002, 2.8))
        },
        curves={"clay": curves},
        hazard={"samples": 128_000},  # for a standard error of under half a percent
        defenses={"fragility_length": 300},
    )


@pytest.mark.parametrize(("seed", "routing"), [(0, "ipet"), (1, "ipet"), (3, "timed")])
def test_redrawing_a_network_changes_no_storms_risk(tmp_path, seed, routing):
    rng = np.random.default_rng(seed)
    levees, polders = random_network(rng)
    drawn = in_storms(levees, polders).assess(tmp_path / "drawn", routing=routing)
    assert deaths(drawn) > 0
    for redraw in REDRAWINGS:
        redrawn = in_storms(redraw(levees, rng), polders).assess(tmp_path / redraw.__name__, routing=routing)
        assert failures(redrawn) == pytest.approx(failures(drawn), rel=0.01), redraw.__name__
        assert deaths(redrawn) == pytest.approx(deaths(drawn), rel=0.01), redraw.__name__
