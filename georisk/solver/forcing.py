"""Turns a problem's walls, boundaries and sources into the records that the kernels read."""

import itertools
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from georisk.core.arrays import IntArray, Records
from georisk.core.errors import SolverError
from georisk.core.series import Series
from georisk.defenses.breach_growth import growth_record
from georisk.defenses.openings import Opening
from georisk.defenses.walls import LEVEE_WEIR, Wall
from georisk.solver import layout
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.merging import merge_weirs
from georisk.solver.mesh import Placement
from georisk.solver.problem import Boundary, Problem, Source
from georisk.terrain.compartments import BARRIER

IDEAL_WEIR = (2 / 3) ** 1.5 * layout.GRAVITY**0.5  # 1.705 m^0.5/s: critical flow with no loss
HIGH_RIM = 1.0  # m over a cell's floor, from which a rim round a pump's intake is more than that of a sump


def _links(placement: Placement, inner: IntArray, outer: IntArray | None, **values: Any) -> Records:
    """Links into the `inner` cells, less those with a closed cell or the same cell at both ends."""
    links = np.zeros(len(inner), layout.LINK)
    links["row"], links["column"] = np.divmod(inner, placement.columns)
    links["outer_row"] = layout.UNLIMITED
    links["opening"] = links["account"] = -1
    for name, value in values.items():
        links[name] = value
    links["crest"] = np.maximum(links["crest"], -layout.CLOSED)
    usable = inner >= 0
    if outer is not None:
        links["outer_row"], links["outer_column"] = np.divmod(outer, placement.columns)
        usable &= (outer >= 0) & (outer != inner)
    return links[usable]


def _cut_by_opening(links: Records, wall: Wall, opening: Opening, number: int) -> Records:
    """Mark the stretches of a wall that an opening takes, and measure them from its middle."""
    half = opening.gap.width / 2
    for taken in (taken for taken in opening.taken if taken.wall is wall):
        middles = (links["first"] + links["last"]) / 2
        first, last = links["first"] - taken.middle, links["last"] - taken.middle
        cut = (links["opening"] < 0) & (first < half) & (last > -half)
        cut &= (middles > taken.first) & (middles < taken.last)
        links["opening"][cut], links["first"][cut], links["last"][cut] = number, first[cut], last[cut]
    return links


def _cut_by_openings(links: Records, wall: Wall, problem: Problem) -> Records:
    """What is breached is not overtopped as well."""
    for number, opening in enumerate(problem.openings):
        _cut_by_opening(links, wall, opening, number)
    return links


def _wall_links(problem: Problem, placement: Placement) -> list[Records]:
    """Weirs on the walls that have cells on both sides, and the gaps that open in them."""
    faces, found = placement.walls, []
    inner, inner_ground = placement.find(faces.row, faces.column)
    outer, outer_ground = placement.find(faces.row - faces.axis, faces.column - 1 + faces.axis)
    ground = np.maximum(inner_ground, outer_ground)
    for number, wall in enumerate(problem.walls):
        own = faces.wall == number
        for shore in (
            line.boundary_cells for line in problem.boundaries if line.is_shore and line.wall is wall
        ):
            own &= (faces.last <= shore.first[0]) | (faces.first >= shore.last[-1])
        if not own.any():
            continue
        stretch = {
            "first": faces.first[own],
            "last": faces.last[own],
            "length": (faces.last - faces.first)[own],
        }
        low = _links(placement, inner[own], outer[own], crest=ground[own], kind=layout.GAP, **stretch)
        for index, opening in enumerate(problem.openings):
            if opening.boundary_cells is None:
                gaps = _cut_by_opening(low.copy(), wall, opening, index)
                found.append(gaps[gaps["opening"] == index])
                found[-1]["efficiency"] = opening.weir_coefficient / IDEAL_WEIR
        crest = np.maximum(faces.crest[own] - placement.datum, ground[own])
        efficiency = wall.weir_coefficient / IDEAL_WEIR
        weirs = _links(placement, inner[own], outer[own], crest=crest, efficiency=efficiency, **stretch)
        found.append(_cut_by_openings(weirs, wall, problem))
    return found


def _boundary_links(problem: Problem, placement: Placement, boundary: Boundary, number: int) -> Records:
    boundary_cells = boundary.boundary_cells
    cells, ground = placement.find(boundary_cells.row, boundary_cells.column)
    links = _links(
        placement,
        cells,
        None,
        kind=layout.EDGE,
        series=number,
        account=number,
        first=boundary_cells.first,
        last=boundary_cells.last,
        length=boundary_cells.last - boundary_cells.first,
        crest=np.fmax(boundary_cells.crest - placement.datum, ground),
        east=boundary_cells.east,
        south=-boundary_cells.north,
    )
    if not len(links):
        raise SolverError(f'"{boundary.name}" touches no cell that water can enter. Use a smaller cell_size.')
    if boundary.opening is not None:
        links["kind"], links["efficiency"] = layout.GAP, boundary.opening.weir_coefficient / IDEAL_WEIR
        links["opening"] = problem.openings.index(boundary.opening)
    elif boundary.wall is not None:
        weir = boundary.weir_coefficient or boundary.wall.weir_coefficient
        links["kind"], links["efficiency"] = layout.WEIR, weir / IDEAL_WEIR
        links = _cut_by_openings(links, boundary.wall, problem)
    return links


def _through_links(problem: Problem, placement: Placement) -> list[Records]:
    """The gaps that join cells at the toes on the two sides of a dike."""
    found = []
    for number, opening in enumerate(problem.openings):
        near, far = opening.boundary_cells, opening.far_cells
        if near is not None and far is not None:
            inner, inner_ground = placement.find(near.row, near.column)
            outer, outer_ground = placement.find(far.row, far.column)
            links = _links(
                placement,
                inner,
                outer,
                crest=np.maximum(inner_ground, outer_ground),
                first=near.first,
                last=near.last,
            )
            links["kind"], links["opening"] = layout.GAP, number
            links["length"] = links["last"] - links["first"]
            links["efficiency"] = opening.weir_coefficient / IDEAL_WEIR
            found.append(links)
    return found


def _all_links(problem: Problem, placement: Placement, merges_weirs: bool) -> Records:
    parts = [np.zeros(0, layout.LINK), *_wall_links(problem, placement), *_through_links(problem, placement)]
    parts += [_boundary_links(problem, placement, b, n) for n, b in enumerate(problem.boundaries)]
    if (cuts := placement.shortcuts) is not None:
        weir = {"length": problem.grid.cell_size, "efficiency": LEVEE_WEIR / IDEAL_WEIR}
        parts.append(_links(placement, cuts.a, cuts.b, crest=cuts.height, **weir))
    links = np.concatenate(parts)
    links = links[links["crest"] < problem.ceiling - placement.datum]
    if merges_weirs:
        links = merge_weirs(links)
    inner = links["row"].astype(np.int64) * placement.columns + links["column"]
    outer = links["outer_row"].astype(np.int64) * placement.columns + links["outer_column"]
    inside = links["outer_row"] != layout.UNLIMITED
    ends, index = np.unique(np.concatenate([inner, outer[inside]]), return_inverse=True)
    load = np.bincount(index, np.concatenate([links["length"], links["length"][inside]]), len(ends))[index]
    links["crowding"] = load[: len(links)]
    links["crowding"][inside] = np.maximum(links["crowding"][inside], load[len(links) :])
    return links


def _rim_round_intake(source: Source, problem: Problem, placement: Placement) -> float:
    """The level that parts a pump's intake from the rest of its coarse cell, or -inf if nothing does."""
    owners, thresholds = placement.find(source.rows, source.columns)
    if source.shares.sum() >= 0 or owners[0] < 0:
        return -np.inf
    rim = float(thresholds[0]) + placement.datum
    return rim if rim > problem.ground[source.rows[0], source.columns[0]] + BARRIER else -np.inf


def cut_off_pumps(problem: Problem, mesh: Mesh, placement: Placement) -> list[str]:
    """A warning for each pump whose own side of a levee is too narrow to have a cell of the solver."""
    warnings = []
    for source in problem.sources:
        rim = _rim_round_intake(source, problem, placement)
        if np.isfinite(rim):
            row, column = divmod(int(placement.find(source.rows, source.columns)[0][0]), placement.columns)
            if rim - placement.datum > mesh.state[row, layout.FLOOR, column] + HIGH_RIM:
                warnings.append(
                    f"{source.name} stands behind a bank, on land that is narrower than the solver's cells, "
                    f"so it draws only water above {rim:.2f} m. Use a smaller cell_size."
                )
    return warnings


def _all_sources(problem: Problem, placement: Placement) -> Records:
    parts = [np.zeros(0, layout.SOURCE)]
    feeds = itertools.count(len(problem.boundaries) + len(problem.sources))
    for number, source in enumerate(problem.sources, start=len(problem.boundaries)):
        owners, _ = placement.find(source.rows, source.columns)
        if (owners < 0).all():
            raise SolverError(
                f'"{source.name}" touches no cell that water can enter. Use a smaller cell_size.'
            )
        cells, index = np.unique(owners[owners >= 0], return_inverse=True)
        shares = np.bincount(index, source.shares[owners >= 0])
        part = np.zeros(len(cells), layout.SOURCE)
        part["row"], part["column"] = np.divmod(cells, placement.columns)
        part["series"] = part["account"] = number
        part["feed"] = next(feeds) if source.feed else -1
        part["share"] = shares * source.shares.sum() / shares.sum()
        part["lowest"] = max(_rim_round_intake(source, problem, placement) - placement.datum, -layout.CLOSED)
        part["width"], part["east"], part["south"] = np.multiply(source.entry, (1, 1, -1))
        parts.append(part)
    return np.concatenate(parts)


def build_forcing(problem: Problem, placement: Placement, merges_weirs: bool = False) -> Forcing:
    """Series and accounts are numbered alike: the boundaries, then the sources. Feeds and rain follow."""
    levels = [b.level or Series.constant(-layout.CLOSED) for b in problem.boundaries]
    curves = [Series(level.times, level.values - placement.datum) for level in levels]
    curves += [source.discharge for source in problem.sources]
    accounts = np.zeros(len(curves), layout.ACCOUNT)
    curves += [
        Series(own.feed.times, own.feed.values - placement.datum) for own in problem.sources if own.feed
    ]
    curves += [problem.rain] if problem.rain else []
    knots = [np.zeros((0, 3))]
    for curve in curves:
        cut = curve.between(0, problem.duration)
        knots.append(
            np.column_stack([cut.times, cut.values, cumulative_trapezoid(cut.values, cut.times, initial=0)])
        )
    datum = placement.datum
    openings = [
        (
            g.start,
            o.crest - datum,
            o.invert - datum,
            g.width,
            o.trigger - datum,
            *growth_record(g.growth),
        )
        for o, g in ((opening, opening.gap) for opening in problem.openings)
    ]
    return Forcing(
        links=_all_links(problem, placement, merges_weirs),
        openings=np.array(openings, layout.OPENING),
        sources=_all_sources(problem, placement),
        accounts=accounts,
        knots=np.concatenate(knots),
        starts=np.cumsum([len(part) for part in knots]),
        now=np.zeros((len(curves), 2)),
        rain=len(curves) - 1 if problem.rain else -1,
        coriolis=0.0,
    )
