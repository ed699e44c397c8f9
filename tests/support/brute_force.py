"""The event tree by brute force, written apart from georisk's own, for a system of flat subbasins.

Subbasins 0 and 1 share a sill, and subbasin 2 is a basin of its own. Hydrographs are triangles from 0.
Each reach has a curve of its own, so each is a stretch that fails apart from its neighbours. The water is
routed by IPET's method.
"""

import itertools
from math import log, prod
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import shapely

from tests.support.studies import centres, write_layer, write_raster, write_study

FOOT, HOURS, SILL, LENGTH = 0.3048, 8, 0.5, 400
FLOORS, PEOPLE, AREA = [-2.0, -1.0, -3.0], [3000, 2000, 1000], 1600 * 2000
STORMS = {"a": (0.05, 2.75, 0.0), "b": (0.01, 3.5, 0.125), "c": (0.002, 4.5, 0.25)}  # rate, peak, rain
# Subbasin, crest, share of the storm's peak, and chances at design level, top and 0.5 to 3 ft over.
REACHES = [
    (0, 3.0, 1.0, [0.01, 0.03, 0.1, 0.2, 0.5, 0.9]),
    (0, 4.0, 1.0, [0.001, 0.01, 0.01, 0.05, 0.2, 0.6]),
    (0, 5.0, 0.75, [0.002, 0.004, 0.1, 0.2, 0.3, 0.4]),
    (1, 3.25, 0.75, [0.02, 0.05, 0.3, 0.6, 0.8, 1.0]),
    (1, 3.5, 1.0, [0.0, 0.002, 0.002, 0.1, 0.4, 0.7]),
    (1, 5.0, 0.5, [0.03, 0.06, 0.1, 0.2, 0.3, 0.4]),
    (2, 3.0, 0.875, [0.005, 0.02, 0.05, 0.1, 0.6, 0.95]),
    (2, 4.0, 1.125, [0.001, 0.001, 0.2, 0.3, 0.5, 0.8]),
    (2, 6.0, 1.0, [0.004, 0.008, 0.1, 0.2, 0.3, 0.4]),
    (2, 6.0, 0.25, [0.0001, 0.01, 0.1, 0.2, 0.3, 0.4]),
]
GATE = 6, 10.0, 1.0, 0.2  # reach, width, sill, chance open
PUMP = 2, 2.0, 0.9, 0.5  # subbasin, m³/s, chance that it works, backflow
DAY, WEIR, DRY = 86400, 1.435426, -99.0  # the weir coefficient is IPET's 2.6 in SI units


class Inflow(NamedTuple):
    """What passes one way in during a storm, in m³ and m³/s."""

    volume: float
    peak_flow: float


class Outcome(NamedTuple):
    """Of one reach in one storm."""

    chance: float
    inflow: Inflow
    failed: bool = False
    breach_level: float = DRY  # to which a full breach fills the inside


def write(folder, reaches=REACHES, order=(0, 1, 2), **tables):
    """The subbasins lie west to east. Each has a strip of high ground along its east side."""
    x, _ = centres(5040, 2000, 40)
    ground = np.select([x % 1680 < 1600, x < 1680], [np.array(FLOORS)[(x // 1680).astype(int)], SILL], 20.0)
    write_raster(folder / "dem.tif", ground, 40)
    boxes = [shapely.box(1680 * n, 0, 1680 * (n + 1), 2000) for n in order]
    homes = [shapely.box(1680 * n, 0, 1680 * n + 1600, 2000) for n in range(3)]
    starts = [
        1680 * own + LENGTH * sum(other[0] == own for other in reaches[:n])
        for n, (own, *_) in enumerate(reaches)
    ]
    lines = [shapely.LineString([(start, 0), (start + LENGTH, 0)]) for start in starts]
    layers = {
        "subbasins": write_layer(
            folder / "s.gpkg", boxes, id=[f"s{n}" for n in order], basin=["AAB"[n] for n in order]
        ),
        "population": write_layer(folder / "p.gpkg", homes, population=PEOPLE),
        "reaches": write_layer(
            folder / "r.gpkg", lines, crest=[reach[1] for reach in reaches], material="clay"
        ),
        "gates": write_layer(
            folder / "g.gpkg",
            [lines[GATE[0]].centroid],
            width=GATE[1],
            sill=GATE[2],
            open_probability=GATE[3],
        ),
        "pumps": write_layer(
            folder / "u.gpkg", [homes[2].centroid], capacity=PUMP[1], reliability=PUMP[2], backflow=PUMP[3]
        ),
    }
    curves = "".join(f"{n},{','.join(map(str, reach[3]))}\n" for n, reach in enumerate(reaches, 1))
    (folder / "f.csv").write_text(f"reach,design,top,over_0.5ft,over_1ft,over_2ft,over_3ft\n{curves}")
    storms = "".join(
        f"{name},{rate},{rain},{'I' if peak < 4 else 'II'}\n" for name, (rate, peak, rain) in STORMS.items()
    )
    (folder / "storms.csv").write_text(f"storm,rate,rain,category\n{storms}")
    rows = [
        f"{name},{n},{hour},{peak * reach[2] * (hour == HOURS / 2)}\n"
        for hour in (0, HOURS / 2, HOURS)
        for name, (_, peak, _) in STORMS.items()
        for n, reach in enumerate(reaches, 1)
    ]
    (folder / "levels.csv").write_text("storm,reach,time_h,level\n" + "".join(rows))
    hazard = {"storms": "storms.csv", "hydrographs": "levels.csv", "surge_error": "none"}
    defenses = {"fragility": "f.csv"} | tables.pop("defenses", {})
    return write_study(
        folder, layers=layers, hazard=hazard | tables.pop("hazard", {}), defenses=defenses, **tables
    )


def chance_of_failing(reach, peak):
    """A reach's fragility curve at a level."""
    _, crest, _, curve = reach
    return np.interp(peak, [0, crest - 3 * FOOT, *(crest + FOOT * np.array([0, 0.5, 1, 2, 3]))], [0, *curve])


def weir(width, peak, sill, opens=0.0):
    """Through a triangular hydrograph, from when it first reaches `opens`."""
    rising, falling = (max(peak - sill, 0) ** 2.5 - max(low - sill, 0) ** 2.5 for low in (opens, 0))
    volume = WEIR * width * 0.4 * HOURS * 1800 / peak * (rising + falling)
    return Inflow(volume, WEIR * width * max(peak - sill, 0) ** 1.5)


def eroded(reach, peak):
    """Table 5 of IPET's appendix 11 for clay, which has no breach under 1 ft of overtopping."""
    own, crest = reach[:2]
    if peak - crest < FOOT:
        return weir(LENGTH, peak, crest)
    width = 135 * FOOT
    invert = max(crest - (13 if peak - crest > 3 * FOOT else 3) * FOOT, FLOORS[own])
    return Inflow(*np.add(weir(LENGTH - width, peak, crest), weir(width, peak, invert, crest + FOOT)))


def outcomes(reach, peak):
    """How a reach can end a storm: standing, breached in full, or eroded in part."""
    crest = reach[1]
    stability = chance_of_failing(reach, min(peak, crest))
    erosion = chance_of_failing(reach, peak) - stability
    clay = NormalDist(6 * FOOT, 2 * FOOT)
    deep = min(erosion, (1 - stability) * max(clay.cdf(peak - crest) - clay.cdf(0), 0) / (1 - clay.cdf(0)))
    over = weir(LENGTH, peak, crest)
    found = [
        Outcome(1 - stability - erosion, over),
        Outcome(stability + deep, over, failed=True, breach_level=peak),
        Outcome(erosion - deep, eroded(reach, peak), failed=True),
    ]
    return [outcome for outcome in found if outcome.chance > 1e-15]


def held(own, stage):
    """The volume in a subbasin at a stage."""
    return AREA * max(stage - FLOORS[own], 0) + (80 * 2000 * max(stage - SILL, 0) if own == 0 else 0)


def spill(volumes):
    """Stages of the three subbasins."""
    a, b, c = volumes
    full = held(0, SILL), held(1, SILL)
    if a + b > sum(full):
        return [SILL + (a + b - sum(full)) / (2 * AREA + 80 * 2000)] * 2 + [FLOORS[2] + c / AREA]
    a = min(max(a, a + b - full[1]), full[0])
    return [floor + volume / AREA for floor, volume in zip(FLOORS, (a, volumes[0] + b - a, c), strict=True)]


def carried(levels):
    """The levels once water above the sill has reached both sides of it."""
    top = max(levels[:2])
    return [top, top, levels[2]] if top > SILL else levels


def rain_left(rain, pump_works):
    """By subbasin, after a day's pumping."""
    fallen = rain * 1680 * 2000
    return [fallen, fallen, max(fallen - PUMP[1] * DAY * pump_works, 0)]


def sources(state, peaks, rain, gate_open, pump_works):
    """The level outside, the subbasin and the volume of each way in, less what the pump takes of it."""
    ways = [(peaks[n], REACHES[n][0], outcome.inflow) for n, outcome in enumerate(state)]
    if gate_open:
        ways.append((peaks[GATE[0]], 2, weir(GATE[1], peaks[GATE[0]], GATE[2])))
    if not pump_works:
        ways.append((max(peaks[6:]), 2, Inflow(PUMP[3] * DAY, PUMP[3])))
    spare = max(PUMP[1] * pump_works - rain * 1680 * 2000 / DAY, 0)
    peak_inflow = sum(inflow.peak_flow for _, own, inflow in ways if own == 2)
    left = [1, 1, max(1 - spare / peak_inflow, 0) if peak_inflow else 0]
    return [(level, own, inflow.volume * left[own]) for level, own, inflow in ways if inflow.volume]


def stages(state, peaks, rain, gate_open, pump_works):
    """Sources pour in from the lowest, and none lifts the inside above itself. The rain comes on top."""
    inside = FLOORS
    for level, subbasin, volume in sorted(sources(state, peaks, rain, gate_open, pump_works)):
        poured = spill([held(own, inside[own]) + volume * (own == subbasin) for own in range(3)])
        limits = carried([level if own == subbasin else DRY for own in range(3)])
        inside = [max(inside[own], min(poured[own], limits[own])) for own in range(3)]
    volumes = [held(own, inside[own]) + left for own, left in enumerate(rain_left(rain, pump_works))]
    breaches = [DRY] * 3
    for (own, *_), outcome in zip(REACHES, state, strict=True):
        breaches[own] = max(breaches[own], outcome.breach_level)
    return np.maximum(spill(volumes), carried(breaches))


def mortality(depth):
    """Miller et al. (2015), outside the breach zone."""
    return NormalDist(5.20, 2.00).cdf(log(depth)) if depth > 0 else 0.0


def deaths_at(levels):
    """The deaths in each subbasin at these levels."""
    return np.array([PEOPLE[own] * mortality(levels[own] - FLOORS[own]) for own in range(3)])


def events(spared=None):
    """Columns of rate, storm, stages, deaths by subbasin, failed reaches, gate open and pump working.

    The deaths are those that outside water adds to the rain's.
    """
    rows = []
    for name, (rate, peak, rain) in STORMS.items():
        peaks = [peak * reach[2] for reach in REACHES]
        choices = [outcomes(reach, own) for reach, own in zip(REACHES, peaks, strict=True)]
        if spared is not None:
            choices[spared] = [Outcome(1.0, weir(LENGTH, peaks[spared], REACHES[spared][1]))]
        of_rain = {works: deaths_at(spill(rain_left(rain, works))) for works in (False, True)}
        for *state, gate_open, works in itertools.product(*choices, (False, True), (False, True)):
            chance = prod(outcome.chance for outcome in state)
            chance *= (GATE[3] if gate_open else 1 - GATE[3]) * (PUMP[2] if works else 1 - PUMP[2])
            found = stages(state, peaks, rain, gate_open, works)
            deaths = deaths_at(found) - of_rain[works]
            failed = [outcome.failed for outcome in state]
            rows.append((rate * chance, name, found, deaths, failed, gate_open, works))
    return [np.array(column) for column in zip(*rows, strict=True)]
