"""Turns a problem's boundaries, sources, openings and rain into the `Forcing` that the kernels read.

Series and accounts are numbered alike: first the boundaries, and then the sources. After those come the
series that have no account: the levels that feed sources, and last the rain.
"""

import itertools

import numpy as np
from scipy.integrate import cumulative_trapezoid

from georisk.core.arrays import Records
from georisk.core.errors import SolverError
from georisk.core.series import Series
from georisk.defenses.breach_growth import growth_record
from georisk.solver import layout
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.links import build_links
from georisk.solver.mesh import Placement
from georisk.solver.problem import Problem, Source
from georisk.terrain.compartments import BARRIER

HIGH_RIM = 1.0  # m over a cell's floor, from which a rim round a pump's intake is more than that of a sump


def _rim_round_intake(source: Source, problem: Problem, placement: Placement) -> float:
    """Return the level in m that parts a pump's intake from the rest of its coarse cell, or else -inf."""
    owners, thresholds = placement.find(source.rows, source.columns)
    is_pump = source.shares.sum() < 0
    if not is_pump or owners[0] < 0:
        return -np.inf
    rim = float(thresholds[0]) + placement.datum
    intake_ground = problem.ground[source.rows[0], source.columns[0]]
    return rim if rim > intake_ground + BARRIER else -np.inf


def cut_off_pump_warnings(problem: Problem, mesh: Mesh, placement: Placement) -> list[str]:
    """Return a warning for each pump whose own side of a levee is too narrow to have a cell of the solver."""
    warnings = []
    for source in problem.sources:
        rim = _rim_round_intake(source, problem, placement)
        if not np.isfinite(rim):
            continue
        owners, _ = placement.find(source.rows, source.columns)
        row, column = divmod(int(owners[0]), placement.columns)
        if rim - placement.datum > mesh.state[row, layout.FLOOR, column] + HIGH_RIM:
            warnings.append(
                f"{source.name} stands behind a bank, on land that is narrower than the solver's cells, "
                f"so it draws only water above {rim:.2f} m. Use a smaller cell_size."
            )
    return warnings


def _source_records(problem: Problem, placement: Placement) -> Records:
    """Make a SOURCE for each of the solver's cells that an inflow or a pump touches."""
    parts = [np.zeros(0, layout.SOURCE)]
    feed_numbers = itertools.count(len(problem.boundaries) + len(problem.sources))
    for number, source in enumerate(problem.sources, start=len(problem.boundaries)):
        owners, _ = placement.find(source.rows, source.columns)
        is_open = owners >= 0
        if not is_open.any():
            raise SolverError(
                f'"{source.name}" touches no cell that water can enter. Use a smaller cell_size.'
            )
        cells, cell_index = np.unique(owners[is_open], return_inverse=True)
        shares = np.bincount(cell_index, source.shares[is_open])
        width, east, north = source.entry
        rim = _rim_round_intake(source, problem, placement)

        records = np.zeros(len(cells), layout.SOURCE)
        records["row"], records["column"] = np.divmod(cells, placement.columns)
        records["series"] = number
        records["account"] = number
        records["feed"] = next(feed_numbers) if source.feed else layout.NO_INDEX
        records["share"] = shares * source.shares.sum() / shares.sum()  # The open cells take all of it.
        records["lowest"] = max(rim - placement.datum, -layout.CLOSED)
        records["width"] = width
        records["east"] = east
        records["south"] = -north
        parts.append(records)
    return np.concatenate(parts)


def _opening_records(problem: Problem, datum: float) -> Records:
    records = [
        (
            opening.gap.start,
            opening.crest - datum,
            opening.invert - datum,
            opening.gap.width,
            opening.trigger - datum,
            *growth_record(opening.gap.growth),
        )
        for opening in problem.openings
    ]
    return np.array(records, layout.OPENING)


def _all_series(problem: Problem, datum: float) -> list[Series]:
    """List the time series in the order of their numbers, with their levels counted from the datum."""

    def from_datum(level: Series) -> Series:
        return Series(level.times, level.values - datum)

    no_water = Series.constant(-layout.CLOSED)
    series = [from_datum(boundary.level or no_water) for boundary in problem.boundaries]
    series += [source.discharge for source in problem.sources]
    series += [from_datum(source.feed) for source in problem.sources if source.feed]
    if problem.rain:
        series.append(problem.rain)
    return series


def _knots(series: Series, duration: float) -> Records:
    within_run = series.between(0, duration)
    knots = np.zeros(len(within_run.times), layout.KNOT)
    knots["time"] = within_run.times
    knots["value"] = within_run.values
    knots["integral"] = cumulative_trapezoid(within_run.values, within_run.times, initial=0)
    return knots


def series_knots(forcing: Forcing, series: int) -> Records:
    """Return the KNOT records of one series, by its number."""
    return forcing.knots[forcing.series_starts[series] : forcing.series_starts[series + 1]]


def build_forcing(problem: Problem, placement: Placement, merges_weirs: bool, coriolis: float) -> Forcing:
    """Lay out all that moves water apart from the faces. `coriolis` is the Coriolis parameter in 1/s."""
    all_series = _all_series(problem, placement.datum)
    knots = [np.zeros(0, layout.KNOT)]
    knots += [_knots(series, problem.duration) for series in all_series]
    return Forcing(
        links=build_links(problem, placement, merges_weirs),
        openings=_opening_records(problem, placement.datum),
        sources=_source_records(problem, placement),
        accounts=np.zeros(len(problem.boundaries) + len(problem.sources), layout.ACCOUNT),
        knots=np.concatenate(knots),
        series_starts=np.cumsum([len(part) for part in knots]),
        readings=np.zeros(len(all_series), layout.READING),
        rain_series=len(all_series) - 1 if problem.rain else layout.NO_INDEX,
        coriolis=coriolis,
    )
