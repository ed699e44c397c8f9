"""The levee system as the event tree sees it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, IntArray, Records
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.fragility import Extent, Levels, build_fragility, default_design_level, warn_of_gaps
from georisk.defenses.materials import FOOT, UNKNOWN, Material, find_material
from georisk.defenses.system import Defenses
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.floodplain_checks import check_floodplains
from georisk.event_tree.floodplains import face_the_floodplains, lowest_grounds, spread
from georisk.event_tree.segments import (
    NONE,
    Segment,
    check_segments,
    cut_reaches,
    face_the_water,
    sills_with_dikes,
    with_ground,
    without_inland_dikes,
)
from georisk.event_tree.storage import Pools, build_pools, find_compartments
from georisk.event_tree.strength import Strengths
from georisk.event_tree.stretches import Grouping, group_segments, join_fronts, state_stretches
from georisk.event_tree.structures import build_gates, build_pumps, nearest_segments
from georisk.event_tree.weirs import CREST, crest_classes, median_crest
from georisk.hazard.sources import HazardPlan
from georisk.hazard.storm_sets import join_storms
from georisk.inputs.fragility import WEIGHTS, at_fractile
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet

PLACES = 16  # equally likely heights of the ground behind a segment's breach
SAG = FOOT  # over a segment's lowest crest, within which erosion breaches it

SEGMENT = np.dtype(
    [
        ("reach", np.int64),
        ("subbasin", np.int64),
        ("beyond", np.int64),  # the subbasin on an inner dike's other side, or NONE
        ("first_crest", np.int64),  # its classes in `Works.crests`
        ("end_crest", np.int64),
        ("is_wall", np.bool_),
        ("weir", float),
        ("lowest", float),
        ("top", float),
        ("length", float),
        ("breach_width", float),  # to which a timed breach grows
        ("partial_width", float),  # of the partial breach of IPET's Table 5
        ("shallow_invert", float),  # of that breach, or inf where there is none
        ("deep_invert", float),
    ],
    align=True,
)
# A place is the share of a segment's length that has lower ground behind it. NaN: the whole crest is as low.
SAG_PLACE = np.dtype([("place", float), ("ground", float)])
SILL = np.dtype([("one", np.int64), ("other", np.int64), ("first_crest", np.int64), ("end_crest", np.int64)])


class Works(NamedTuple):
    """All that water passes, as records for the kernels.

    The segments that storms load come first, then the inner dikes, and last those that only hold water in.
    """

    segments: Records
    sills: Records  # their lengths are scaled to a levee's weir coefficient
    crests: Records
    gates: Records
    pumps: Records


@dataclass(frozen=True)
class LeveeSystem:
    works: Works
    pools: Pools
    outer: Strengths  # of the segments that storms load
    inner: Strengths  # of the inner dikes
    fractiles: list[tuple[Strengths, Strengths]]  # both at each of the curves' fractiles, if any has them
    grounds: FloatArray  # [segment, PLACES]
    sags: Records  # [segment, PLACES] of SAG_PLACE: where erosion breaches it
    stations: list[pd.DataFrame]  # by segment: wall, along, x, y, length, ground and is_sag
    basin: IntArray  # by subbasin
    lowest_grounds: FloatArray
    compartment: IntArray
    open_chance: FloatArray  # by group of gates
    pump_failure: FloatArray  # by group of pumps
    reaches: int  # how many the study has
    storms: StormSet = field(default_factory=lambda: join_storms([], 0, 0))  # see `under`

    def under(self, storms: StormSet) -> "LeveeSystem":
        """The system is built, and so checked, before its storms are computed."""
        return replace(self, storms=storms)

    def open_water(self, storm: int) -> FloatArray:
        """[subbasin, 3], as in `StormSet`: on the floodplains, and where it spills from them."""
        return spread(self.storms.open_water[storm], self.pools, self.lowest_grounds)

    def at_fractile(self, number: int) -> "LeveeSystem":
        outer, inner = self.fractiles[number]
        return replace(self, outer=outer, inner=inner)

    @property
    def outer_segments(self) -> Records:
        return self.works.segments[: len(self.outer)]

    @property
    def inner_segments(self) -> Records:
        return self.works.segments[len(self.outer) :][: len(self.inner)]

    @cached_property
    def front_segments(self) -> IntArray:
        """The first segment of each front: the outer ones, and then the inner."""
        return np.concatenate([self.outer.front_starts, len(self.outer) + self.inner.front_starts])

    @cached_property
    def front_clusters(self) -> IntArray:
        return self.pools.cluster[self.works.segments["subbasin"][self.front_segments]]

    @cached_property
    def lowest_crests(self) -> FloatArray:
        """By reach, where storms load it; otherwise NaN."""
        lowest = np.full(self.reaches, np.nan)
        np.fmin.at(lowest, self.outer_segments["reach"], self.outer_segments["lowest"])
        return lowest


def _material(reach: dict[str, Any]) -> Material:
    return find_material(reach["type"], reach["material"]) or UNKNOWN


def _levels(segment: Segment, reach: dict[str, Any], still: float) -> Levels:
    top = median_crest(segment.crests["height"].to_numpy(), segment.crests["length"].to_numpy())
    lowest = float(segment.crests["lowest"].min())
    toes = segment.stations["toe"].dropna()
    toe = (toes if len(toes) else segment.stations["ground"]).median()
    design = reach["design_level"]
    if pd.isna(design):
        design = default_design_level(reach, top)
    classes = crest_classes(segment.crests["height"].to_numpy(), segment.crests["length"].to_numpy())
    shares = classes["length"] / segment.length
    return Levels(
        top,
        lowest,
        design,
        min(toe, lowest - 0.1),
        still,
        reach.get("raised", 0.0),
        classes["height"],
        shares,
    )


def _still_water(segment: Segment, plan: HazardPlan, inputs: Inputs) -> float:
    """The level at which IPET's curves start from 0."""
    if segment.is_inner:
        return float(segment.stations["ground"].median())
    if (given := inputs.spec.defenses.given_sea_level) is not None:
        return given
    return float(np.nan_to_num(np.broadcast_to(plan.still_water, len(inputs.reaches))[segment.reach]))


def _weak_points(segments: list[Segment], inputs: Inputs) -> dict[Segment, list[tuple[str, dict[str, Any]]]]:
    """Each segment's gates and transitions, with their nouns."""
    found: dict[Segment, list[tuple[str, dict[str, Any]]]] = {segment: [] for segment in segments}
    for noun, layer in (("gate", inputs.gates), ("transition", inputs.transitions)):
        for number, feature in zip(
            nearest_segments(layer, segments, inputs), layer.to_dict("records"), strict=True
        ):
            if number != NONE:
                found[segments[number]].append((noun, feature))
    return found


def _strengths(
    grouping: Grouping,
    levels: dict[Segment, Levels],
    weak_points: dict[Segment, list[tuple[str, dict[str, Any]]]],
    inputs: Inputs,
    diagnostics: Diagnostics,
) -> Strengths:
    reaches = inputs.reaches.to_dict("records")
    stretch_lengths = np.bincount(grouping.stretch, [segment.length for segment in grouping.segments])
    fragilities = []
    for segment, stretch in zip(grouping.segments, grouping.stretch, strict=True):
        reach = reaches[segment.reach]
        extent = Extent(segment.length, stretch_lengths[stretch])
        with diagnostics.collecting():
            fragilities.append(
                build_fragility(
                    reach, levels[segment], _material(reach), extent, weak_points[segment], inputs
                )
            )
    lowest = np.array([levels[segment].lowest for segment in grouping.segments])
    return Strengths(fragilities, lowest, grouping.stretch, grouping.front)


def _segment_records(
    levels: dict[Segment, Levels], front_lengths: dict[Segment, float], inputs: Inputs
) -> Records:
    reaches = inputs.reaches.to_dict("records")
    records = np.zeros(len(levels), SEGMENT)
    for record, (segment, heights) in zip(records, levels.items(), strict=True):
        reach = reaches[segment.reach]
        material = _material(reach)
        front_length = front_lengths.get(segment, segment.length)
        width = inputs.spec.defenses.breach_width if pd.isna(reach["breach_width"]) else reach["breach_width"]
        record["reach"] = segment.reach
        record["subbasin"] = segment.subbasin
        record["beyond"] = segment.beyond
        record["is_wall"] = reach["type"] == "wall"
        record["weir"] = segment.weir_coefficient
        record["lowest"] = heights.lowest
        record["top"] = heights.top
        record["length"] = segment.length
        record["breach_width"] = min(width, front_length)
        record["partial_width"] = material.breach_width(front_length)
        for name, depth in zip(("shallow_invert", "deep_invert"), material.breach_depths, strict=True):
            record[name] = max(heights.top - depth, heights.toe) if depth else np.inf
    return records


def _works(
    segments: list[Segment], records: Records, sills: pd.DataFrame, gates: Records, pumps: Records
) -> Works:
    """Gives the segments' records and the sills their crests."""
    borders = dict(
        list(sills.assign(length=sills["length"] * sills["weir"] / LEVEE_WEIR).groupby(["one", "other"]))
    )
    tables = [*(segment.crests for segment in segments), *borders.values()]
    profiles = [crest_classes(table["height"].to_numpy(), table["length"].to_numpy()) for table in tables]
    starts = np.cumsum([0, *map(len, profiles)])
    records["first_crest"] = starts[: len(segments)]
    records["end_crest"] = starts[1 : len(segments) + 1]
    sill_rows = [(*pair, *starts[number : number + 2]) for number, pair in enumerate(borders, len(segments))]
    return Works(
        records, np.array(sill_rows, SILL), np.concatenate([np.zeros(0, CREST), *profiles]), gates, pumps
    )


def _warn_of_strengths(
    segments: list[Segment], strengths: Strengths, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    reaches = inputs.reaches.iloc[[segment.reach for segment in segments]]
    by_name = dict(sorted(zip(reaches.index, strengths.fragilities, strict=True), key=lambda pair: pair[0]))
    warn_of_gaps(
        {inputs.reaches["id"][row]: fragility for row, fragility in by_name.items()}, inputs, diagnostics
    )
    kinds = reaches[["type", "material"]].to_numpy()
    if strange := [material for kind, material in kinds if find_material(kind, material) is None]:
        diagnostics.warn(
            f'The material {quoted(dict.fromkeys(strange))} is not "clay", "sand/clay" or "hydraulic fill", '
            "so it erodes as sand/clay."
        )


def _stations(segment: Segment) -> pd.DataFrame:
    crests = segment.stations["crest"]
    table = segment.stations[["wall", "along", "x", "y", "length", "ground"]]
    return table.assign(is_sag=~(crests > crests.min() + SAG))


def _sag_places(stations: pd.DataFrame) -> Records:
    """Equally likely places along the lowest of a crest, which is where the water tops it most."""
    places = np.full(PLACES, np.nan, SAG_PLACE)
    if not stations["is_sag"].all():
        ordered = stations.sort_values("ground", kind="stable")
        lengths = ordered["length"]
        sags = ordered.assign(place=(lengths.cumsum() - lengths / 2) / lengths.sum())[ordered["is_sag"]]
        chosen = sags.iloc[((np.arange(PLACES) + 0.5) / PLACES * len(sags)).astype(int)]
        places["place"], places["ground"] = chosen["place"], chosen["ground"]
    return places


def build_system(
    plan: HazardPlan, inputs: Inputs, defenses: Defenses, diagnostics: Diagnostics
) -> LeveeSystem:
    highest = plan.highest(len(inputs.reaches))
    loaded = np.isfinite(highest)
    cut = cut_reaches(inputs, defenses)
    # Waves can fill a pool to its crest, however low the water outside stands.
    crests = [own.crests["height"].min() for own in cut] if inputs.storms and inputs.storms.waves.size else []
    top = np.fmax.reduce([*highest, *crests, plan.highest_on_floodplains], initial=-np.inf)
    sills = sills_with_dikes(defenses.sills, cut, inputs)
    pools = build_pools(inputs, sills, top)
    segments = face_the_floodplains(cut, loaded, plan, pools, inputs, diagnostics)
    segments = face_the_water(segments, loaded, pools, inputs, diagnostics)
    if facing := [own for own in cut if own not in segments]:
        sills = sills_with_dikes(defenses.sills, cut, inputs, facing)
        pools = build_pools(inputs, sills, top)
    compartment = find_compartments(pools)
    check_segments(segments, loaded, inputs, diagnostics)
    segments = [with_ground(own, pools, inputs.terrain) for own in segments if own.subbasin != NONE]
    segments = without_inland_dikes(segments, loaded, inputs, diagnostics)

    outer, inner = (
        group_segments(chosen, compartment, inputs, defenses)
        for chosen in (
            [own for own in segments if not own.is_inner and loaded[own.reach]],
            [own for own in segments if own.is_inner],
        )
    )
    check_floodplains(plan, outer.segments, pools, inputs, diagnostics)
    reaches = inputs.reaches.to_dict("records")
    levels = {own: _levels(own, reaches[own.reach], _still_water(own, plan, inputs)) for own in segments}
    weak_points = _weak_points([*outer.segments, *inner.segments], inputs)
    unjoined = _strengths(outer, levels, weak_points, inputs, diagnostics)
    diagnostics.raise_problems()
    outer = join_fronts(outer, unjoined, pools, compartment)

    front_lengths: dict[Segment, float] = {}
    for grouping in (outer, inner):
        state_stretches(grouping, inputs, diagnostics)
        lengths = np.bincount(grouping.front, [segment.length for segment in grouping.segments])
        front_lengths |= dict(zip(grouping.segments, lengths[grouping.front], strict=True))
    fragile = [*outer.segments, *inner.segments]
    segments = [*fragile, *(own for own in segments if own not in front_lengths)]
    levels = {own: levels[own] for own in segments}

    versions = [inputs]
    if any(len(curve.fractiles) > 1 for curve in inputs.fragility.values()):
        versions += [replace(inputs, fragility=at_fractile(inputs.fragility, n)) for n in range(len(WEIGHTS))]
    best, *fractiles = [
        (
            _strengths(outer, levels, weak_points, version, diagnostics),
            _strengths(inner, levels, weak_points, version, diagnostics),
        )
        for version in versions
    ]
    gates, pumps = build_gates(fragile, inputs, diagnostics), build_pumps(inputs, diagnostics)
    diagnostics.raise_problems()
    _warn_of_strengths(outer.segments, best[0], inputs, diagnostics)

    shares = (np.arange(PLACES) + 0.5) / PLACES
    stations = [_stations(own) for own in segments]
    return LeveeSystem(
        works=_works(
            segments, _segment_records(levels, front_lengths, inputs), sills, gates.records, pumps.records
        ),
        pools=pools,
        outer=best[0],
        inner=best[1],
        fractiles=fractiles,
        grounds=np.array([np.quantile(own.stations["ground"], shares) for own in segments]).reshape(
            -1, PLACES
        ),
        sags=np.array([_sag_places(own) for own in stations], SAG_PLACE).reshape(-1, PLACES),
        stations=stations,
        basin=pd.factorize(inputs.subbasins["basin"])[0],
        lowest_grounds=lowest_grounds(inputs),
        compartment=compartment,
        open_chance=gates.failing,
        pump_failure=pumps.failing,
        reaches=len(inputs.reaches),
    )
