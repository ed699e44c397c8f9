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
from georisk.flood.states.levee_line import LeveeLine, nearest_cells
from georisk.inputs.model import Gap, Inputs, Overtopping, Simulation
from georisk.solver.layout import NEVER
from georisk.solver.problem import Boundary, Source

AFTERMATH = 30 * 86400.0  # s after the storm for which a flood is followed at most
LEAD = 1800.0  # s before the first water enters at which a run starts
WAVE_STEP = 600.0  # s between the times at which the waves' discharge is worked out
RUN_UP = 0.5  # m over the highest water outside, beyond which no water inside can climb
_NO_CUT: tuple[IntArray, IntArray, FloatArray] = np.zeros(0, int), np.zeros(0, int), np.zeros(0)


class FloodSite(NamedTuple):
    """Puts a state's breach in one front at a chosen place, where it cuts no deeper than at its own."""

    segment: int
    station: int


class Drainage(NamedTuple):
    rain_depths: FloatArray  # m by subbasin, of the rain that the drains cannot take
    busy_shares: FloatArray  # by pump, of its capacity that the drains use while it rains


def pump_intakes(
    line: LeveeLine, inputs: Inputs, diagnostics: Diagnostics
) -> list[tuple[IntArray, IntArray]]:
    """By pump, the row and the column of the cell that it draws from."""
    intakes = []
    for _, pump in inputs.pumps.iterrows():
        intake = pump_intake(pump, line.walls, inputs, diagnostics)
        place = shapely.get_coordinates(pump["geometry"])
        intakes.append(
            (np.array([intake.row]), np.array([intake.column]))
            if intake
            else nearest_cells(place, inputs.terrain.open, inputs.terrain)
        )
    return intakes


def _pulse(start: float, end: float, rate: float) -> Series:
    return Series(np.array([start, start + 1, end, end + 1]), np.array([0, rate, rate, 0]))


def _first_above(series: Series, level: float) -> float:
    """The time at which it first passes a level, or inf."""
    above = np.flatnonzero(series.values > level)
    if not above.size:
        return np.inf
    rising = slice(max(above[0] - 1, 0), above[0] + 1)
    return float(np.interp(level, series.values[rising], series.times[rising]))


@dataclass(frozen=True)
class StateWater:
    """One of a flooding's states. Its times are on the storm's clock until `plan` sets the solver's."""

    inputs: Inputs
    line: LeveeLine
    intakes: list[tuple[IntArray, IntArray]]
    flooding: Flooding
    timeline: Timeline
    state: int
    site: FloodSite | None = None
    breach_width: float | None = None  # in place of the system's

    @property
    def _draw(self) -> int:
        return int(self.flooding.states.draw[self.state])

    def _reach(self, segment: int) -> str:
        return str(self.inputs.reaches["id"].iloc[self.flooding.system.works.segments["reach"][segment]])

    @cached_property
    def _levels(self) -> dict[int, Series]:
        """Outside each segment that the storm loads, with the state's surge error."""
        line, loads, draw = self.timeline, self.flooding.loads, self._draw
        times, levels = np.append(line.times, line.times[-1] + 1), {}
        for segment in np.flatnonzero(loads.peaks[draw] > -np.inf).tolist():
            given = np.append(line.levels[:, segment], line.last_levels[segment])
            has_surge_error = loads.factor[draw] * given + loads.offset[draw, segment]
            if line.ends_calm[segment]:
                has_surge_error[-1] = given[-1]
            levels[segment] = Series(times, has_surge_error)
        return levels

    def _weir_factor(self, segment: int) -> float:
        return float(self.flooding.loads.weir[self._draw, segment]) if segment in self._levels else 1.0

    def _opening(self, gap: Gap, segments: IntArray, trigger: float = np.inf) -> Opening:
        assert gap.invert is not None and gap.crest is not None
        way = self.line.gateway(segments, shapely.get_coordinates(gap.point)[0], gap.width, gap.invert)
        weir = LEVEE_WEIR * self._weir_factor(int(segments[0]))
        return Opening(
            gap, way.wall, way.taken, way.point, gap.crest, gap.invert, weir, way.boundary_cells, _NO_CUT,
            way.far_cells, trigger,
        )  # fmt: skip

    def _gates(self) -> list[Opening]:
        system, openings = self.flooding.system, []
        for gate in system.works.gates[
            self.flooding.states.open_groups[self.state, system.works.gates["group"]]
        ]:
            level = self._levels.get(gate["segment"])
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
            openings.append(self._opening(gap, np.array([gate["segment"]])))
        return openings

    def _breach(self, front: int, number: int) -> Opening | None:
        """None if it cuts nothing."""
        system, breach = self.flooding.system, self.flooding.breaches.records[self.state, front]
        fronts = np.concatenate([system.outer.front, len(system.outer.front_starts) + system.inner.front])
        segment = int(breach["segment"])
        station = int(breach_stations(system, segment, np.array([breach["place"]]))[0])
        keeps_depth = not breach["is_full"]
        if self.site and fronts[self.site.segment] == front:
            segment, station = self.site
            keeps_depth = True
        record, place = system.works.segments[segment], system.stations[segment].iloc[station]
        invert = float(max(place["ground"], breach["invert"]) if keeps_depth else place["ground"])
        if invert >= record["top"]:
            return None

        members = np.flatnonzero(fronts == front)
        width = min(
            self.breach_width or record["breach_width"], system.works.segments["length"][members].sum()
        )
        level, start, trigger = self._levels.get(segment), NEVER, float(breach["opens_at"])
        if level:
            start = _first_above(level, min(trigger, level.values.max()) - 1e-4)
            trigger = np.inf
        gap = Gap(
            name=f"breach {number}",
            is_gate=False,
            point=shapely.Point(place["x"], place["y"]),
            width=float(width),
            outside_level=level,
            toward=None,
            invert=invert,
            crest=float(record["top"]),
            start=start,
            growth=STORM_BREACH,
        )
        return self._opening(gap, np.array([segment, *members[members != segment]]), trigger)

    def _breaches(self) -> list[Opening]:
        """An inner dike's breach waits for the water, which need not come as high as in the pools."""
        openings: list[Opening] = []
        for front in np.flatnonzero(self.flooding.breaches.records["segment"][self.state] != NONE).tolist():
            if opening := self._breach(front, len(openings) + 1):
                openings.append(opening)
        return openings

    def _crests(self) -> list[Boundary]:
        """Water passes the outer line both ways. Where the storm has no level outside, it only leaves."""
        boundaries = []
        for segment in np.flatnonzero(self.flooding.system.works.segments["beyond"] == NONE).tolist():
            name, level = f"reach {self._reach(segment)}", self._levels.get(segment)
            for run in self.line.runs[segment]:
                weir = run.wall.weir_coefficient * self._weir_factor(segment)
                boundaries.append(
                    Boundary(
                        name, run.boundary_cells, level, wall=run.wall, weir_coefficient=weir, is_shore=True
                    )
                )
        return boundaries

    def _waves(self) -> list[Source]:
        """The mean overtopping of timed routing, shared along the crest as it is at its strongest."""
        line, works, sources = self.timeline, self.flooding.system.works, []
        for segment, level in self._levels.items():
            first = max(line.wave_spans[segment, 0], line.times[0])
            last = min(line.wave_spans[segment, 1], line.times[-1])
            if not line.wave_heights[:, segment].any() or last <= first:
                continue
            record = works.segments[segment]
            crests = works.crests[record["first_crest"] : record["end_crest"]]
            times = np.union1d(np.arange(first, last, WAVE_STEP), np.clip(line.times, first, last))
            by_crest = wave_overtopping_series(
                crests["height"].copy(),
                np.interp(times, level.times, level.values),
                np.interp(times, line.times, line.wave_heights[:, segment]),
                np.interp(times, line.times, line.wave_periods[:, segment]),
                bool(record["is_wall"]),
            )
            flows = by_crest @ crests["length"]
            if not flows.any():
                continue
            rows, columns, firsts, lasts, _, _, heights = map(
                np.concatenate, zip(*(run.boundary_cells for run in self.line.runs[segment]), strict=True)
            )
            shares = (lasts - firsts) * np.interp(heights, crests["height"], by_crest[flows.argmax()])
            discharge = Series(np.array([first - 1, *times, last + 1]), np.pad(flows, 1))
            name = f"waves over {self._reach(segment)}"
            sources.append(Source(name, rows, columns, shares / shares.sum(), discharge))
        return sources

    @cached_property
    def _is_working(self) -> BoolArray:
        """By pump."""
        groups = self.flooding.system.works.pumps["group"]
        return ~np.isin(groups, np.flatnonzero(self.flooding.states.failed_groups[self.state]))

    @cached_property
    def _drainage(self) -> Drainage:
        """Drains carry a subbasin's rain to the pumps of its compartment that do not stand higher."""
        system, line = self.flooding.system, self.timeline
        pumps, pools = system.works.pumps, system.pools
        depths = system.storms.rain[self.flooding.storm] * self.flooding.loads.rain[self._draw]
        lifted = pumps["capacity"] * self._is_working * (line.rain_end - line.rain_start)
        spare, left = lifted.copy(), depths * pools.areas
        for subbasin in np.argsort(pools.floors, kind="stable"):
            serves = system.compartment[pumps["subbasin"]] == system.compartment[subbasin]
            serves &= pools.floors[pumps["subbasin"]] <= pools.floors[subbasin] + PUDDLE
            drained = min(left[subbasin], spare[serves].sum())
            left[subbasin] -= drained
            spare[serves] *= 1 - divided(drained, spare[serves].sum())
        return Drainage(divided(left, pools.areas), divided(lifted - spare, lifted))

    def _pumps(self) -> tuple[list[Source], list[Source]]:
        """Those that work, and the backflow through those that do not."""
        system, line, working, backflows = self.flooding.system, self.timeline, [], []
        for row, (pump, intake) in enumerate(zip(system.works.pumps, self.intakes, strict=True)):
            name = f"pump {self.inputs.pumps['id'].iloc[row]}"
            if self._is_working[row]:
                if pump["capacity"]:
                    busy = _pulse(line.rain_start, line.rain_end, self._drainage.busy_shares[row])
                    spare = Series(busy.times, pump["capacity"] * (1 - busy.values))
                    working.append(Source(name, *intake, -np.ones(1), spare))
            elif pump["backflow"]:
                feed = backflow_feeds(system, self.flooding.loads)[self._draw, pump["subbasin"]]
                if feed != NONE:
                    flow = _pulse(line.backflow_start, line.backflow_end, pump["backflow"])
                    backflows.append(Source(name, *intake, np.ones(1), flow, feed=self._levels[feed]))
        return working, backflows

    def _assemble(
        self, openings: list[Opening], crests: list[Boundary], sources: list[Source]
    ) -> FloodPlan | None:
        """On a clock that starts just before the first water enters. None if none does."""
        line, depths = self.timeline, self._drainage.rain_depths
        inflows = [source for source in sources if source.shares.sum() > 0]
        overtopped = [
            own for own in crests if own.level and own.level.values.max() > own.boundary_cells.crest.min()
        ]
        entries = [_first_above(source.discharge, 0) for source in inflows]
        entries += [
            _first_above(own.level, own.boundary_cells.crest.min()) for own in overtopped if own.level
        ]
        entries += [
            own.gap.start if not own.gap.is_gate else _first_above(own.gap.outside_level, own.invert)
            for own in openings
            if own.gap.outside_level
        ]
        start = min([*entries, line.rain_start if depths.any() else np.inf]) - LEAD
        if start == np.inf:
            return None

        def shifted(series: Series) -> Series:
            return Series(series.times - start, series.values)

        for number, opening in enumerate(openings):
            gap = opening.gap
            gap = replace(gap, start=gap.start if gap.start == NEVER else max(gap.start - start, 0))
            level = gap.outside_level and shifted(gap.outside_level)
            openings[number] = replace(opening, gap=replace(gap, outside_level=level))
        boundaries = [
            Boundary(own.gap.name, own.boundary_cells, own.gap.outside_level, own)
            for own in openings
            if own.boundary_cells and own.gap.outside_level
        ]
        boundaries += [replace(own, level=own.level and shifted(own.level)) for own in crests]
        sources = [
            replace(own, discharge=shifted(own.discharge), feed=own.feed and shifted(own.feed))
            for own in sources
        ]
        rain = None
        if depths.any():
            rain = shifted(
                _pulse(line.rain_start, line.rain_end, depths.max() / (line.rain_end - line.rain_start))
            )
        end = max(
            line.times[-1], line.rain_end if rain else -np.inf, line.backflow_end if inflows else -np.inf
        )
        water = Simulation(
            duration=float(end + AFTERMATH - start),
            gaps=[opening.gap for opening in openings],
            overtopping=[
                Overtopping(own.wall.reach, own.level, None) for own in overtopped if own.wall and own.level
            ],
            rain=rain,
        )
        # Only rain and waves can lift water above the level outside.
        ceiling = max((level.values.max() for level in self._levels.values()), default=0.0) + RUN_UP
        if rain or any(source.feed is None for source in inflows):
            ceiling = np.inf
        shares = depths / depths.max() if rain else None
        return FloodPlan(water, self.line.walls, openings, boundaries, sources, {}, shares, float(ceiling))

    def plan(self) -> FloodPlan | None:
        working, backflows = self._pumps()
        sources = [*self._waves(), *backflows, *working]
        return self._assemble([*self._breaches(), *self._gates()], self._crests(), sources)

    def plan_rain(self) -> FloodPlan | None:
        """The same state with no water outside, or None if no rain is left on the ground."""
        crests = [replace(boundary, level=None) for boundary in self._crests()]
        return self._assemble([], crests, self._pumps()[0])
