"""Breach scenarios for the 2D solver, which together fail as often as the system does."""

from dataclasses import dataclass

import numpy as np
import shapely

from georisk.core.arrays import FloatArray
from georisk.core.series import Series
from georisk.defenses.system import Defenses
from georisk.defenses.walls import Wall
from georisk.event_tree.failure import Failures
from georisk.event_tree.system import System
from georisk.inputs.model import Gap, Inputs, Overtopping, Scenario, Simulation
from georisk.study.schema import BreachSpec, GenerateSpec, ScenarioSpec

_GROWTH = {key: BreachSpec.model_fields[key].default for key in ("deepening_time", "widening_time")}
FIRST_WIDTH = BreachSpec.model_fields["initial_width"].default


@dataclass(frozen=True)
class _Site:
    reach: int
    wall: Wall
    point: shapely.Point


def _choose_sites(rates: FloatArray, walls: dict[int, Wall], count: int) -> list[_Site]:
    """Each goes in turn to the reach with most failures to a site, and they are evenly spaced."""
    numbers = np.zeros(len(rates), int)
    usable = np.where(np.isin(np.arange(len(rates)), list(walls)), rates, 0)
    for _ in range(count if usable.any() else 0):
        # Dividing by 1, 3, 5, ... spreads sites over the reaches sooner than dividing by 1, 2, 3 would.
        numbers[np.argmax(usable / (2 * numbers + 1))] += 1
    return [
        _Site(reach, wall, wall.line.interpolate((n + 0.5) / numbers[reach], normalized=True))
        for reach, wall in walls.items()
        for n in range(numbers[reach])
    ]


def _stand_ins(sites: list[_Site], system: System, inputs: Inputs) -> FloatArray:
    """[reach, site]: the share of a reach's failures that each site stands for.

    A reach with no site gives them to the nearest, in its own subbasin or else its own basin if it can.
    """
    own = np.array([site.reach for site in sites])
    segments = np.sort(system.outer_segments, order="length")
    subbasin = np.zeros(system.reaches, int)
    subbasin[segments["reach"]] = segments["subbasin"]  # that of the longest, which comes last
    shares = np.equal.outer(np.arange(len(subbasin)), own).astype(float)
    for reach in np.flatnonzero(~shares.any(axis=1)):
        distance = shapely.distance(inputs.reaches.geometry.iloc[reach], [site.point for site in sites])
        apart = subbasin[own] != subbasin[reach], system.basin[subbasin[own]] != system.basin[subbasin[reach]]
        shares[reach, np.lexsort((distance, *apart))[0]] = 1
    return shares / shares.sum(axis=1, keepdims=True)


def _classes(levels: FloatArray, rates: FloatArray, count: int) -> list[FloatArray]:
    """The rates parted by level. Each class has a third of the one below, to resolve the worst."""
    order = np.argsort(levels)
    summed = np.concatenate([[0], np.cumsum(rates[order])]) / rates.sum()
    limits = np.concatenate([[0], np.cumsum(3.0 ** -np.arange(count))])
    parts = np.zeros((count, len(rates)))
    parts[:, order] = (
        np.diff(np.clip(summed, limits[:-1, None] / limits[-1], limits[1:, None] / limits[-1])) * rates.sum()
    )
    return list(parts)


def _scenario(
    name: str, site: _Site, rate: float, evacuation: float | None, shape: Series, peak: float, width: float
) -> Scenario:
    """The breach is as deep as it will be when the water peaks."""
    level = Series(shape.times - shape.times[0], shape.values + peak - shape.values.max())
    start = max(level.times[level.values.argmax()] - _GROWTH["deepening_time"], 0.0)
    width = min(width, 0.9 * site.wall.line.length)
    gap = Gap(
        name="breach 1",
        is_gate=False,
        point=site.point,
        width=width,
        initial_width=min(FIRST_WIDTH, width),
        outside_level=level,
        toward=None,
        invert=None,
        start=start,
        **_GROWTH,
    )
    over = [Overtopping(site.wall.reach, level, None)] if peak > site.wall.crests.min() else []
    description = (
        f'Generated: reach "{site.wall.reach}" breaches under a typical storm of those that make it fail.'
    )
    spec = ScenarioSpec.model_construct(
        name=name, description=description, probability=rate, evacuation=evacuation
    )
    return Scenario(
        spec, f'generated scenario "{name}"', Simulation(float(level.times[-1]), [gap], overtopping=over)
    )


def generate_scenarios(
    spec: GenerateSpec, system: System, failures: Failures, inputs: Inputs, defenses: Defenses
) -> list[Scenario]:
    storms = system.storms
    leaving = [inputs.evacuation_in(cause).share for cause in storms.causes]
    blame = storms.rates[:, None] * failures.blame
    by_reach = {
        row: [wall for wall in defenses.walls if wall.reach == name]
        for row, name in enumerate(inputs.reaches["id"])
    }
    walls = {
        row: max(own, key=lambda wall: wall.line.length)
        for row, own in by_reach.items()
        if row in system.outer_segments["reach"]
    }
    sites = _choose_sites(blame.sum(axis=0), walls, spec.sites)
    scenarios, taken = [], {scenario.name for scenario in inputs.spec.scenarios}
    for number, (site, total) in enumerate(
        zip(sites, blame.sum(axis=0) @ _stand_ins(sites, system, inputs) if sites else [], strict=True), 1
    ):
        levels = failures.levels[:, site.reach]
        for order, rates in enumerate(_classes(levels, blame[:, site.reach], spec.levels), 1):
            name = f"site {number}, level {order}"
            while name in taken:
                name += "+"
            rate, peak = total * rates.sum() / blame[:, site.reach].sum(), rates @ levels / rates.sum()
            shape = storms.hydrograph(int(rates.argmax()), site.reach)
            evacuation = float(np.average(leaving, weights=rates)) if inputs.evacuations else None
            scenarios.append(_scenario(name, site, float(rate), evacuation, shape, float(peak), spec.width))
    return scenarios
