"""All the water of one state of the event tree, placed for the solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.core.diagnostics import Diagnostics
from georisk.core.series import Series
from georisk.defenses.breach_growth import STORM_BREACH
from georisk.defenses.intakes import pump_intake
from georisk.defenses.openings import Opening
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.breaches import breach_stations
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.floods import backflow_feeds
from georisk.event_tree.segments import NONE
from georisk.event_tree.storage import PUDDLE
from georisk.event_tree.timed.timeline import Timeline
from georisk.event_tree.weirs import wave_overtopping_series
from georisk.flood.plan import FloodPlan
from georisk.flood.states.levee_line import LeveeLine, joined_cells, nearest_cells
from georisk.flood.states.timing import (
    first_entry,
    first_time_above,
    pulse,
    shift_boundary,
    shift_opening,
    shift_series,
    shift_source,
)
from georisk.inputs.model import Gap, Inputs, Overtopping, Simulation
from georisk.solver.layout import NEVER
from georisk.solver.problem import Boundary, Source

AFTERMATH = 30 * 86400.0  # s after the storm for which a flood is followed at most
LEAD = 1800.0  # s before the first water enters at which a run starts
WAVE_STEP = 600.0  # s between the times at which the waves' discharge is worked out
RUN_UP = 0.5  # m over the highest water outside, beyond which no water inside can climb
PEAK_SLACK = 1e-4  # m under its opening level at which a breach starts, so that a level's very peak opens it

# The floods share one mesh, so no opening cuts the DEM.
_NO_CUT: tuple[IntArray, IntArray, FloatArray] = np.zeros(0, int), np.zeros(0, int), np.zeros(0)


class FloodSite(NamedTuple):
    """Puts a state's breach in one front at a chosen place, where it cuts no deeper than at its own."""

    segment: int
    station: int


class Drainage(NamedTuple):
    """What the drains do with a storm's rain."""

    rain_depths: FloatArray  # m by subbasin, of the rain that the drains cannot take
    busy_shares: FloatArray  # by pump, of its capacity that the drains use while it rains


def pump_intakes(
    line: LeveeLine, inputs: Inputs, diagnostics: Diagnostics
) -> list[tuple[IntArray, IntArray]]:
    """Return, by pump, the row and the column of the cell that it draws from, each as an array of one."""
    intakes = []
    for _, pump in inputs.pumps.iterrows():
        intake = pump_intake(pump, line.walls, inputs, diagnostics)
        if intake:
            intakes.append((np.array([intake.row]), np.array([intake.column])))
        else:
            place = shapely.get_coordinates(pump["geometry"])
            intakes.append(nearest_cells(place, inputs.terrain.open, inputs.terrain))
    return intakes


@dataclass(frozen=True)
class StateWater:
    """One of a flooding's states. Its times are on the storm's clock until `plan` sets the solver's."""

    inputs: Inputs
    line: LeveeLine
    intakes: list[tuple[IntArray, IntArray]]  # from `pump_intakes`
    flooding: Flooding
    timeline: Timeline
    state: int  # its number among the flooding's states
    site: FloodSite | None = None
    breach_width: float | None = None  # in place of the system's

    def plan(self) -> FloodPlan | None:
        """Return the plan of the state's flood, or None if no water enters."""
        sources = [*self._waves(), *self._backflows(), *self._working_pumps()]
        return self._assemble([*self._breaches(), *self._gates()], self._crests(), sources)

    def plan_rain(self) -> FloodPlan | None:
        """Return the plan of the same state with no water outside, or None if no rain is left standing."""
        crests = [replace(boundary, level=None) for boundary in self._crests()]
        return self._assemble([], crests, self._working_pumps())

    @property
    def _draw(self) -> int:
        """The number of the state's draw of the uncertain loads."""
        return int(self.flooding.states.draw[self.state])

    def _reach_name(self, segment: int) -> str:
        reach = self.flooding.system.works.segments["reach"][segment]
        return str(self.inputs.reaches["id"].iloc[reach])

    @cached_property
    def _outside_levels(self) -> dict[int, Series]:
        """The level outside each segment that the storm loads, with the state's surge error."""
        timeline = self.timeline
        loads = self.flooding.loads
        times = np.append(timeline.times, timeline.times[-1] + 1)
        levels = {}
        for segment in np.flatnonzero(loads.peaks[self._draw] > -np.inf).tolist():
            given = np.append(timeline.levels[:, segment], timeline.last_levels[segment])
            with_error = loads.factor[self._draw] * given + loads.offset[self._draw, segment]
            if timeline.ends_calm[segment]:
                with_error[-1] = given[-1]  # The calm sea has no surge, and so no error.
            levels[segment] = Series(times, with_error)
        return levels

    def _weir_factor(self, segment: int) -> float:
        """Return the state's error in a segment's weir coefficient, as a factor."""
        if segment not in self._outside_levels:
            return 1.0
        return float(self.flooding.loads.weir[self._draw, segment])

    def _place_opening(self, gap: Gap, segments: IntArray, trigger: float = np.inf) -> Opening:
        """Put a gap on the first of `segments`, from which it may spread to the others."""
        assert gap.invert is not None and gap.crest is not None
        gateway = self.line.gateway(segments, shapely.get_coordinates(gap.point)[0], gap.width, gap.invert)
        return Opening(
            gap=gap,
            wall=gateway.wall,
            taken=gateway.taken,
            point=gateway.point,
            crest=gap.crest,
            invert=gap.invert,
            weir_coefficient=LEVEE_WEIR * self._weir_factor(int(segments[0])),
            boundary_cells=gateway.boundary_cells,
            cut=_NO_CUT,
            far_cells=gateway.far_cells,
            trigger=trigger,
        )

    def _gates(self) -> list[Opening]:
        """Place the gates that the state leaves open. One in an inner dike counts only with timed routing."""
        system = self.flooding.system
        gates = system.works.gates
        is_open = self.flooding.states.open_groups[self.state, gates["group"]]
        openings = []
        for gate in gates[is_open]:
            level = self._outside_levels.get(gate["segment"])
            is_inner = gate["segment"] >= len(system.outer)
            if level is None and not (is_inner and self.flooding.is_timed):
                continue
            feature = self.inputs.gates.iloc[gate["row"]]
            gap = Gap(
                name=f"gate {feature['id']}",
                is_gate=True,
                point=feature["geometry"],
                width=float(gate["width"]),
                outside_level=level,
                toward=None,
                invert=float(gate["sill"]),
                crest=float(gate["sill"]),
                start=-NEVER if is_inner else float(self.timeline.times[0]),
            )
            openings.append(self._place_opening(gap, np.array([gate["segment"]])))
        return openings

    def _breach(self, front: int, number: int) -> Opening | None:
        """Place a front's breach, and call it by `number`. Returns None if it cuts nothing."""
        system = self.flooding.system
        breach = self.flooding.breaches.records[self.state, front]
        inner_fronts = len(system.outer.front_starts) + system.inner.front
        front_of_segment = np.concatenate([system.outer.front, inner_fronts])
        segment = int(breach["segment"])
        station = int(breach_stations(system, segment, np.array([breach["place"]]))[0])
        keeps_invert = not breach["is_full"]
        if self.site and front_of_segment[self.site.segment] == front:
            segment, station = self.site
            keeps_invert = True
        record = system.works.segments[segment]
        place = system.stations[segment].iloc[station]
        invert = float(max(place["ground"], breach["invert"]) if keeps_invert else place["ground"])
        if invert >= record["top"]:
            return None

        front_segments = np.flatnonzero(front_of_segment == front)
        front_length = system.works.segments["length"][front_segments].sum()
        level = self._outside_levels.get(segment)
        if level:
            opening_level = min(float(breach["opens_at"]), level.values.max())
            start = first_time_above(level, opening_level - PEAK_SLACK)
            trigger = np.inf
        else:
            # An inner dike waits for the water, which need not come as high as it does in the pools.
            start = NEVER
            trigger = float(breach["opens_at"])
        gap = Gap(
            name=f"breach {number}",
            is_gate=False,
            point=shapely.Point(place["x"], place["y"]),
            width=float(min(self.breach_width or record["breach_width"], front_length)),
            outside_level=level,
            toward=None,
            invert=invert,
            crest=float(record["top"]),
            start=start,
            growth=STORM_BREACH,
        )
        other_segments = front_segments[front_segments != segment]
        return self._place_opening(gap, np.array([segment, *other_segments]), trigger)

    def _breaches(self) -> list[Opening]:
        is_breached = self.flooding.breaches.records["segment"][self.state] != NONE
        openings: list[Opening] = []
        for front in np.flatnonzero(is_breached).tolist():
            if opening := self._breach(front, len(openings) + 1):
                openings.append(opening)
        return openings

    def _crests(self) -> list[Boundary]:
        """Make the outer line a boundary. Water passes both ways, or only leaves if no level is outside."""
        boundaries = []
        for segment in np.flatnonzero(self.flooding.system.works.segments["beyond"] == NONE).tolist():
            name = f"reach {self._reach_name(segment)}"
            for run in self.line.runs[segment]:
                boundary = Boundary(
                    name=name,
                    boundary_cells=run.boundary_cells,
                    level=self._outside_levels.get(segment),
                    wall=run.wall,
                    weir_coefficient=run.wall.weir_coefficient * self._weir_factor(segment),
                    is_shore=True,
                )
                boundaries.append(boundary)
        return boundaries

    def _waves_over(self, segment: int, level: Series) -> Source | None:
        """Return the waves' mean overtopping of a segment, as in timed routing, or None if there is none.

        It is shared along the crest as it is when it is strongest.
        """
        timeline = self.timeline
        works = self.flooding.system.works
        start = max(timeline.wave_spans[segment, 0], timeline.times[0])
        end = min(timeline.wave_spans[segment, 1], timeline.times[-1])
        if not timeline.wave_heights[:, segment].any() or end <= start:
            return None
        record = works.segments[segment]
        crests = works.crests[record["first_crest"] : record["end_crest"]]
        times = np.union1d(np.arange(start, end, WAVE_STEP), np.clip(timeline.times, start, end))
        unit_discharges = wave_overtopping_series(  # [time, crest], in m²/s
            crests["height"].copy(),
            np.interp(times, level.times, level.values),
            np.interp(times, timeline.times, timeline.wave_heights[:, segment]),
            np.interp(times, timeline.times, timeline.wave_periods[:, segment]),
            bool(record["is_wall"]),
        )
        discharges = unit_discharges @ crests["length"]
        if not discharges.any():
            return None

        pieces = joined_cells(self.line.runs[segment])
        at_strongest = np.interp(pieces.crest, crests["height"], unit_discharges[discharges.argmax()])
        shares = (pieces.last - pieces.first) * at_strongest
        return Source(
            name=f"waves over {self._reach_name(segment)}",
            rows=pieces.row,
            columns=pieces.column,
            shares=shares / shares.sum(),
            discharge=Series(np.array([start - 1, *times, end + 1]), np.pad(discharges, 1)),
        )

    def _waves(self) -> list[Source]:
        sources = [self._waves_over(segment, level) for segment, level in self._outside_levels.items()]
        return [source for source in sources if source]

    @cached_property
    def _is_working(self) -> BoolArray:
        """Whether each pump works in this state."""
        groups = self.flooding.system.works.pumps["group"]
        return ~np.isin(groups, np.flatnonzero(self.flooding.states.failed_groups[self.state]))

    @cached_property
    def _drainage(self) -> Drainage:
        """Drains carry a subbasin's rain to the pumps of its compartment that do not stand higher.

        The lowest subbasins are served first, and each draws on its pumps in proportion to what they have
        left. All volumes are in m³ over the time that it rains.
        """
        system = self.flooding.system
        pumps = system.works.pumps
        pools = system.pools
        rain_depths = system.storms.rain[self.flooding.storm] * self.flooding.loads.rain[self._draw]
        capacities = (
            pumps["capacity"] * self._is_working * (self.timeline.rain_end - self.timeline.rain_start)
        )
        spare = capacities.copy()
        undrained = rain_depths * pools.areas
        for subbasin in np.argsort(pools.floors, kind="stable"):
            serves = system.compartment[pumps["subbasin"]] == system.compartment[subbasin]
            serves &= pools.floors[pumps["subbasin"]] <= pools.floors[subbasin] + PUDDLE
            drained = min(undrained[subbasin], spare[serves].sum())
            undrained[subbasin] -= drained
            spare[serves] *= 1 - divided(drained, spare[serves].sum())
        return Drainage(divided(undrained, pools.areas), divided(capacities - spare, capacities))

    def _pump_name(self, row: int) -> str:
        return f"pump {self.inputs.pumps['id'].iloc[row]}"

    def _working_pumps(self) -> list[Source]:
        """Make the pumps that work, each with the capacity that the drains leave it."""
        sources = []
        for row, pump in enumerate(self.flooding.system.works.pumps):
            if self._is_working[row] and pump["capacity"]:
                busy = pulse(
                    self.timeline.rain_start, self.timeline.rain_end, self._drainage.busy_shares[row]
                )
                spare = Series(busy.times, pump["capacity"] * (1 - busy.values))
                sources.append(Source(self._pump_name(row), *self.intakes[row], -np.ones(1), spare))
        return sources

    def _backflows(self) -> list[Source]:
        """Make the inflows through the pumps that have failed."""
        system = self.flooding.system
        sources = []
        for row, pump in enumerate(system.works.pumps):
            if self._is_working[row] or not pump["backflow"]:
                continue
            segment = backflow_feeds(system, self.flooding.loads)[self._draw, pump["subbasin"]]
            if segment != NONE:
                flow = pulse(self.timeline.backflow_start, self.timeline.backflow_end, pump["backflow"])
                feed = self._outside_levels[segment]
                sources.append(Source(self._pump_name(row), *self.intakes[row], np.ones(1), flow, feed=feed))
        return sources

    def _ceiling(self, has_rain: bool, inflows: list[Source]) -> float:
        """Return a level in m that no water can reach. Only rain and waves lift it above that outside."""
        if has_rain or any(source.feed is None for source in inflows):
            return np.inf
        highest_outside = max((level.values.max() for level in self._outside_levels.values()), default=0.0)
        return float(highest_outside + RUN_UP)

    def _assemble(
        self, openings: list[Opening], crests: list[Boundary], sources: list[Source]
    ) -> FloodPlan | None:
        """Make a plan whose clock starts just before the first water enters, or None if none does."""
        timeline = self.timeline
        rain_depths = self._drainage.rain_depths
        has_rain = bool(rain_depths.any())
        inflows = [source for source in sources if source.shares.sum() > 0]
        overtopped = [crest for crest in crests if _is_overtopped(crest)]
        rain_start = timeline.rain_start if has_rain else np.inf
        start = min(first_entry(openings, overtopped, inflows), rain_start) - LEAD
        if start == np.inf:
            return None

        end = timeline.times[-1]
        rain = rain_shares = None
        if has_rain:
            heaviest = rain_depths.max() / (timeline.rain_end - timeline.rain_start)
            rain = shift_series(pulse(timeline.rain_start, timeline.rain_end, heaviest), start)
            rain_shares = rain_depths / rain_depths.max()
            end = max(end, timeline.rain_end)
        if inflows:
            end = max(end, timeline.backflow_end)

        openings = [shift_opening(opening, start) for opening in openings]
        boundaries = [
            Boundary(opening.gap.name, opening.boundary_cells, opening.gap.outside_level, opening)
            for opening in openings
            if opening.boundary_cells and opening.gap.outside_level
        ]
        boundaries += [shift_boundary(crest, start) for crest in crests]
        overtopping = [
            Overtopping(crest.wall.reach, crest.level, None)
            for crest in overtopped
            if crest.wall and crest.level
        ]
        gaps = [opening.gap for opening in openings]
        return FloodPlan(
            simulation=Simulation(
                duration=float(end + AFTERMATH - start), gaps=gaps, overtopping=overtopping, rain=rain
            ),
            walls=self.line.walls,
            openings=openings,
            boundaries=boundaries,
            sources=[shift_source(source, start) for source in sources],
            gauges={},
            rain_shares=rain_shares,
            ceiling=self._ceiling(has_rain, inflows),
        )


def _is_overtopped(crest: Boundary) -> bool:
    return bool(crest.level and crest.level.values.max() > crest.boundary_cells.crest.min())
