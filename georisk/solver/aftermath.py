"""Follows a storm's flood until it has reached its peaks, however long after the storm that is.

A breach under the calm sea can go on filling a polder for weeks. Where nothing takes water out, the end of
that is known: still water at the sea's level on all the ground that is open to it. That *resting level* is
then set, and not stepped toward. The rules and the limits here are our own.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from georisk.core.arrays import FloatArray, IntArray, Records
from georisk.core.constants import RAPID_DEPTH, RISE_DEPTH, WET
from georisk.defenses.breach_growth import record_fully_grown
from georisk.solver import layout
from georisk.solver.forcing import series_knots
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.mesh import Placement

HOUR = 3600.0
SQUARE = 500.0  # m; levels are averaged over squares of this side, since single cells flutter
SETTLED_RATE = 0.0005 / HOUR  # m/s, under which a square's peak has stopped rising
FILLING_RATE = 4 * SETTLED_RATE  # m/s, over which a square under its own peak is still filling
SETTLED_RISE = 0.005  # m that the whole flood could still gain in the time that is left
LEAST_FLOWING = 12 * HOUR  # after the forcing has peaked, before a resting level is set
CHECK_SPACING = 12  # Checks lie apart by the time since the forcing peaked over this, or by an hour.


class _Check(NamedTuple):
    """The water at one check, by cell. Each level is raised to its resting level, where that is known."""

    time: float
    levels: FloatArray
    peaks: FloatArray


def _final_links(forcing: Forcing) -> Records:
    """Return the links as they are once every breach that has begun is fully grown.

    The gaps of a breach that has not begun get an infinite crest.
    """
    links = forcing.links.copy()
    gaps = np.flatnonzero(links["kind"] == layout.GAP)
    openings = forcing.openings[links["opening"][gaps]]
    inverts = np.where(openings["start"] < layout.NEVER, openings["invert"], np.inf)
    links["crest"][gaps] = np.maximum(links["crest"][gaps], inverts)
    return links


def _end_of_forcing(forcing: Forcing) -> float:
    """Return the time after which no rain falls, no inflow runs, and no level rises above a crest or gap."""
    links = _final_links(forcing)
    links = links[links["outer_row"] == layout.OUTSIDE]
    end = 0.0
    for series in np.unique(links["series"]):
        knots = series_knots(forcing, series)
        lowest_crest = links["crest"][links["series"] == series].min()
        is_rising_over = (np.diff(knots["value"]) > 0) & (knots["value"][1:] > lowest_crest)
        end = max(end, knots["time"][1:][is_rising_over].max(initial=0))

    inflows = forcing.sources[forcing.sources["share"] > 0]
    for series in {*inflows["series"], forcing.rain_series} - {layout.NO_INDEX}:
        knots = series_knots(forcing, series)
        is_flowing = (knots["value"][1:] > 0) | (knots["value"][:-1] > 0)
        end = max(end, knots["time"][1:][is_flowing].max(initial=0))
    return float(end)


def _label_ponds(state: FloatArray, links: Records, level: float) -> IntArray:
    """Label the cells that water at this level joins, over the faces and over the `links` between cells."""
    rows, _, columns = state.shape
    cells = np.arange(rows * columns).reshape(rows, columns)
    links = links[links["crest"] < level - layout.DRY]
    open_to_west = cells[state[:, layout.SILL] < level - layout.DRY]
    open_to_north = cells[state[:, layout.SILL + 1] < level - layout.DRY]
    inner_cells = cells[links["row"], links["column"]]
    outer_cells = cells[links["outer_row"], links["outer_column"]]
    near_ends = np.concatenate([open_to_west, open_to_north, inner_cells])
    far_ends = np.concatenate([open_to_west - 1, open_to_north - columns, outer_cells])
    graph = coo_array((np.ones(len(near_ends), bool), (near_ends, far_ends)), (cells.size, cells.size))
    _, labels = connected_components(graph, directed=False)
    return labels.reshape(cells.shape)


def resting_levels(state: FloatArray, forcing: Forcing) -> FloatArray:
    """Return, by cell, the level at which the water outside will come to stand there, or -inf if not known.

    It is not known for a pond with a pump, a lower outlet, or a dike that it would break.
    """
    links = _final_links(forcing)
    is_from_outside = links["outer_row"] == layout.OUTSIDE
    outer_links = links[is_from_outside]
    inner_links = links[~is_from_outside]
    last_values = forcing.knots["value"][forcing.series_starts[1:] - 1]
    outside_levels = last_values[outer_links["series"]]
    pumps = forcing.sources[forcing.sources["share"] < 0]
    unbroken = inner_links[np.isinf(inner_links["crest"])]

    resting = np.full(state[:, layout.LEVEL].shape, -np.inf, np.float32)
    for level in np.unique(outside_levels[outside_levels > outer_links["crest"] + layout.DRY]):
        ponds = _label_ponds(state, inner_links, level)
        is_open = outer_links["crest"] < level - layout.DRY
        inlets = outer_links[is_open & (outside_levels == level)]
        outlets = outer_links[is_open & (outside_levels < level - WET)]
        breaking = unbroken[forcing.openings["trigger"][unbroken["opening"]] < level]
        unsettled = [ponds[places["row"], places["column"]] for places in (outlets, pumps, breaking)]
        unsettled.append(ponds[breaking["outer_row"], breaking["outer_column"]])
        filled = np.setdiff1d(ponds[inlets["row"], inlets["column"]], np.concatenate(unsettled))
        resting[np.isin(ponds, filled)] = level
    return resting


class PeakWatch:
    """Tells when no peak can rise any further. With `follows_rise`, no rapid rise is left out either."""

    def __init__(
        self, mesh: Mesh, placement: Placement, forcing: Forcing, duration: float, follows_rise: bool
    ) -> None:
        self._mesh = mesh
        self._forcing = forcing
        self._duration = duration
        self._follows_rise = follows_rise
        self._dem_cell_area = (placement.cell_size / placement.ratio) ** 2

        shape = mesh.state[:, layout.LEVEL].shape
        cells_per_side = max(round(SQUARE / placement.cell_size), 1)
        square_rows, square_columns = np.indices(shape) // cells_per_side
        self._square_of_cell = (square_rows * (square_columns.max() + 1) + square_columns).ravel()
        has_ground = np.diff(mesh.dem_starts) > 0
        self._cells_in_square = np.maximum(np.bincount(self._square_of_cell, has_ground), 1)

        self._openings_begun = -1  # so that the first call of `_note_breaches` finds a change
        self._quiet_from = 0.0  # when the forcing has peaked, and the breaches are fully grown
        self._next_check = 0.0
        self._resting = np.full(shape, -np.inf, np.float32)
        self._last_check: _Check | None = None
        self._was_filling = np.ones(len(self._cells_in_square), bool)

    def settled(self, time: float) -> bool:
        """Tell whether the run may stop at this time, in s."""
        self._note_breaches()
        if time < self._next_check:
            return False
        self._next_check = time + max(HOUR, (time - self._quiet_from) / CHECK_SPACING)
        state = self._mesh.state
        earlier = self._last_check
        self._last_check = _Check(
            time,
            levels=np.maximum(state[:, layout.LEVEL], self._resting),
            peaks=np.maximum(state[:, layout.PEAK_LEVEL], self._resting),
        )
        if earlier is None:
            self._was_filling[:] = True
            return False
        return not self._is_rising(earlier, self._last_check) and self._may_skip_filling(time)

    def set_final_levels(self, time: float) -> float | None:
        """Set the resting levels that are known. Returns the m³ that then stand, or None if none is new.

        Ground that they are the first to wet gets `time`, the end of the run, as its arrival time.
        """
        mesh = self._mesh
        levels = mesh.state[:, layout.LEVEL]
        if not (self._resting > levels + WET).any():
            return None
        is_known = np.isfinite(self._resting)
        levels[is_known] = self._resting[is_known]
        mesh.state[:, layout.PEAK_LEVEL] = np.maximum(mesh.state[:, layout.PEAK_LEVEL], self._resting)

        dem_cell_counts = np.diff(mesh.dem_starts)
        mesh.arrival[np.isnan(mesh.arrival) & np.repeat(is_known.ravel(), dem_cell_counts)] = time
        dem_levels = np.repeat(levels.ravel(), dem_cell_counts)
        depths = (dem_levels - mesh.ground)[dem_levels > mesh.threshold]
        return float(depths.sum(dtype=float)) * self._dem_cell_area

    def _note_breaches(self) -> None:
        """Start afresh if an inner dike has broken, since that changes what is still to come."""
        openings = self._forcing.openings
        begun = openings[openings["start"] < layout.NEVER]
        if len(begun) == self._openings_begun:
            return
        self._openings_begun = len(begun)
        fully_grown = max([0.0, *map(record_fully_grown, begun)])
        self._quiet_from = max(fully_grown, _end_of_forcing(self._forcing))
        self._next_check = self._quiet_from
        self._resting = resting_levels(self._mesh.state, self._forcing)
        self._last_check = None

    def _mean_by_square(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._square_of_cell, values.ravel()) / self._cells_in_square

    def _is_rising(self, earlier: _Check, latest: _Check) -> bool:
        """Tell whether any square, or the flood as a whole, is still on its way to a higher peak."""
        state = self._mesh.state
        seconds = latest.time - earlier.time
        wet_share = (latest.levels > state[:, layout.FLOOR] + layout.DRY).astype(np.float32)
        if self._mesh.storage.size:
            wet_share *= np.minimum(state[:, layout.WET_SHARE], 1)
        level_rises = self._mean_by_square(wet_share * (latest.levels - earlier.levels))
        peak_rises = self._mean_by_square(wet_share * (latest.peaks - earlier.peaks))

        # A pond under its own earlier peak may yet pass it. One that sloshes does not rise twice running.
        is_filling = level_rises > FILLING_RATE * seconds
        keeps_filling = is_filling & self._was_filling
        self._was_filling = is_filling
        if (peak_rises > SETTLED_RATE * seconds).any() or keeps_filling.any():
            return True

        mean_rise = level_rises @ self._cells_in_square / max(float(wet_share.sum()), 1)
        still_to_gain = mean_rise / seconds * (self._duration - latest.time)
        return bool(still_to_gain > SETTLED_RISE and self._is_fed())

    def _is_fed(self) -> bool:
        """Tell whether water from outside runs into a pond whose resting level is not known."""
        links = self._forcing.links
        inlets = links[(links["outer_row"] == layout.OUTSIDE) & (links["velocity"] > 0)]
        return bool(np.isinf(self._resting[inlets["row"], inlets["column"]]).any())

    def _may_skip_filling(self, time: float) -> bool:
        """Tell whether the resting levels may be set now, without the flow that leads to them."""
        state = self._mesh.state
        peaks = state[:, layout.PEAK_LEVEL]
        if (self._resting < peaks + SETTLED_RISE).all():
            return True
        if time < self._quiet_from + LEAST_FLOWING:
            return False
        is_deep = self._resting >= state[:, layout.FLOOR] + RAPID_DEPTH
        may_rise_rapidly = is_deep & (self._resting >= peaks + RISE_DEPTH)
        return not (self._follows_rise and may_rise_rapidly.any())
