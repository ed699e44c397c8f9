"""One state of the event tree as a flood for the 2D solver, for benchmarks.routing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from georisk.core.arrays import FloatArray
from georisk.core.series import Series
from georisk.defenses.ports import Ports
from georisk.event_tree.flooding import Flooding
from georisk.event_tree.segments import NONE, Segment, cut_reaches, with_ground
from georisk.event_tree.system import PLACES
from georisk.event_tree.timed.flows import DEEPENING_TIME, FIRST_WIDTH, WIDENING_TIME
from georisk.event_tree.timed.timeline import Timeline, build_timeline
from georisk.event_tree.weirs import wave_discharge
from georisk.flood.model import Model
from georisk.flood.plan import Plan, plan_simulation
from georisk.inputs.model import Gap, Inflow, Overtopping, Simulation

AFTERMATH = 10 * 86400.0  # s for which a run goes on after the storm and its rain
WAVE_STEP = 300.0  # s between the points of a series of wave overtopping
WAVE_STRIP = 30.0  # m behind the line, on which the waves' water falls


@dataclass(frozen=True)
class State:
    """`flooding` holds just this state. The system must have no inner dike and no backflow."""

    model: Model
    flooding: Flooding

    @cached_property
    def _timeline(self) -> Timeline:
        assert self.model.inputs.spec.hazard
        return build_timeline(self.flooding.system, self.flooding.storm, self.model.inputs.spec.hazard)

    @cached_property
    def _segments(self) -> list[Segment]:
        """With their stations, in the order of the system's outer segments."""
        inputs, system = self.model.inputs, self.flooding.system
        by_place = {(own.reach, own.subbasin): own for own in cut_reaches(inputs, self.model.defenses)}
        return [
            with_ground(by_place[record["reach"], record["subbasin"]], system.pools, inputs.terrain)
            for record in system.outer_segments
        ]

    @property
    def _draw(self) -> int:
        return int(self.flooding.states.draw[0])

    @property
    def _rain_depths(self) -> FloatArray:
        """In m, by subbasin."""
        return self.flooding.system.storms.rain[self.flooding.storm] * self.flooding.loads.rain[self._draw]

    @property
    def _start(self) -> float:
        """On the storm's clock. The solver's starts from 0 then."""
        line = self._timeline
        return float(min(line.times[0], line.rain_start) if self._rain_depths.any() else line.times[0])

    @property
    def _duration(self) -> float:
        return float(max(self._timeline.times[-1], self._timeline.rain_end)) + AFTERMATH - self._start

    def _reach_name(self, segment: int) -> str:
        return str(self.model.inputs.reaches["id"].iloc[self._segments[segment].reach])

    def _is_loaded(self, segment: int) -> bool:
        return bool(self.flooding.loads.peaks[self._draw, segment] > -np.inf)

    def _level(self, segment: int) -> Series:
        """With the state's surge error. Where the storm loads nothing, water can only leave."""
        line, loads = self._timeline, self.flooding.loads
        if not self._is_loaded(segment):
            return Series.constant(self.flooding.system.pools.floors.min())
        levels = loads.factor[self._draw] * line.levels[:, segment] + loads.offset[self._draw, segment]
        last = line.last_levels[segment] if line.ends_calm[segment] else levels[-1]
        return Series(np.append(line.times, line.times[-1] + 1) - self._start, np.append(levels, last))

    def _open_gates(self) -> list[Gap]:
        system, gates = self.flooding.system, self.model.inputs.gates
        return [
            Gap(
                name=name,
                is_gate=True,
                point=point,
                width=gate["width"],
                initial_width=gate["width"],
                outside_level=self._level(gate["segment"]),
                toward=None,
                invert=gate["sill"],
                start=self._timeline.times[0] - self._start,
            )
            for gate, name, point in zip(system.works.gates, gates["id"], gates.geometry, strict=True)
            if self.flooding.states.open_groups[0, gate["group"]] and self._is_loaded(gate["segment"])
        ]

    def _breach_point(self, front: int, others: list[Gap]) -> shapely.Point:
        """A state draws the ground behind a breach, not its place. This is where the ground is nearest."""
        system, breach = self.flooding.system, self.flooding.breaches.records[0, front]
        segment, width = breach["segment"], system.works.segments["breach_width"][breach["segment"]]
        ground = breach["invert"]
        if not breach["is_full"]:
            ground = system.grounds[segment, int(PLACES * self.flooding.states.place[0, front])]
        points = shapely.points(self._segments[segment].points)
        room = np.minimum(shapely.distance(points, points[0]), shapely.distance(points, points[-1]))
        for other in others:
            room = np.minimum(room, shapely.distance(points, other.point) - other.width / 2)
        misfit = np.abs(self._segments[segment].stations["ground"].to_numpy() - ground)
        return points[np.lexsort((misfit, room < width / 2))[0]]

    def _breach(self, front: int, others: list[Gap]) -> Gap:
        breach = self.flooding.breaches.records[0, front]
        segment = self.flooding.system.works.segments[breach["segment"]]
        level = self._level(breach["segment"])
        reached = int(np.argmax(level.values >= breach["opens_at"] - 1e-4))
        rising = slice(max(reached - 1, 0), reached + 1)
        return Gap(
            name=self._reach_name(breach["segment"]) + ("" if breach["is_full"] else " (partly)"),
            is_gate=False,
            point=self._breach_point(front, others),
            width=segment["breach_width"],
            initial_width=min(FIRST_WIDTH, segment["breach_width"]),
            outside_level=level,
            toward=None,
            invert=breach["invert"],
            crest=segment["top"],
            start=float(np.interp(breach["opens_at"], level.values[rising], level.times[rising])),
            deepening_time=DEEPENING_TIME,
            widening_time=WIDENING_TIME,
        )

    @cached_property
    def gaps(self) -> list[Gap]:
        gaps, tops = self._open_gates(), self.flooding.system.works.segments["top"]
        for front, breach in enumerate(self.flooding.breaches.records[0]):
            if breach["segment"] != NONE and breach["invert"] < tops[breach["segment"]]:
                gaps.append(self._breach(front, gaps))
        return gaps

    @cached_property
    def waves(self) -> list[Inflow]:
        """A scenario has no waves, so the timed routing's own discharge is poured behind each segment."""
        line, works, inflows = self._timeline, self.flooding.system.works, []
        times = np.arange(line.times[0], line.times[-1], WAVE_STEP)
        for number, record in enumerate(self.flooding.system.outer_segments):
            crests = works.crests[record["first_crest"] : record["end_crest"]]
            level = self._level(number)
            levels = np.interp(times - self._start, level.times, level.values)
            heights = np.interp(times, line.times, line.wave_heights[:, number])
            periods = np.interp(times, line.times, line.wave_periods[:, number])
            freeboards = crests["height"][:, None] - levels
            flows = crests["length"] @ np.vectorize(wave_discharge)(
                freeboards, heights, periods, record["is_wall"]
            )
            flows[(times <= line.wave_spans[number, 0]) | (times >= line.wave_spans[number, 1])] = 0
            flows[[0, -1]] = 0
            if flows.any():
                strip = shapely.LineString(self._segments[number].points).buffer(WAVE_STRIP)
                place = strip & self.model.inputs.subbasins.geometry.iloc[record["subbasin"]]
                inflows.append(Inflow(f"waves {number}", place, Series(times - self._start, flows)))
        return inflows

    @cached_property
    def working_pumps(self) -> list[str]:
        groups, failed = self.flooding.system.works.pumps["group"], self.flooding.states.failed_groups[0]
        names = self.model.inputs.pumps["id"]
        return [name for name, group in zip(names, groups, strict=True) if group == NONE or not failed[group]]

    @property
    def rain(self) -> Series | None:
        """A scenario's rain is the same everywhere, so this is the subbasins' mean."""
        line = self._timeline
        depth = np.average(self._rain_depths, weights=self.flooding.system.pools.areas)
        if not depth:
            return None
        rate = depth / (line.rain_end - line.rain_start)
        times = np.array([line.rain_start, line.rain_start + 1, line.rain_end, line.rain_end + 1])
        return Series(times - self._start, np.array([0, rate, rate, 0]))

    def _plan(self, water: Simulation) -> Plan:
        plan = plan_simulation(water, self.model.defenses.walls, self.model.inputs, "the state")
        self.model.inputs.files.notes.raise_problems()
        return plan

    def plan_rain(self) -> Plan:
        """The pumps need no more than a day after the rain to pass its peak."""
        duration = self._timeline.rain_end + 86400 - self._start
        return self._plan(Simulation(duration, pumps=self.working_pumps, rain=self.rain))

    def plan(self) -> Plan:
        """Each segment has its own level, so each keeps only the part of its reach before its subbasin."""
        overtopping = [
            Overtopping(self._reach_name(number), self._level(number), None)
            for number in range(len(self._segments))
        ]
        plan = self._plan(
            Simulation(self._duration, self.gaps, self.waves, overtopping, [], self.working_pumps, self.rain)
        )
        subbasin, boundaries = self.model.inputs.terrain.subbasin, plan.boundaries[: len(self.gaps)]
        for segment, crest in zip(self._segments, plan.boundaries[len(self.gaps) :], strict=True):
            is_whole = sum(other.reach == segment.reach for other in self._segments) == 1
            kept = is_whole | (subbasin[crest.ports.row, crest.ports.column] == segment.subbasin)
            boundaries.append(replace(crest, ports=Ports._make(values[kept] for values in crest.ports)))
        return replace(plan, boundaries=boundaries)
