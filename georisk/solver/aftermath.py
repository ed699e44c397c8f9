"""Follows a storm's flood until it has reached its peaks, however long after the storm that is.

A breach under the calm sea can go on filling a polder for weeks. Where nothing takes water out, the end of
that is known: still water at the sea's level on all the ground that is open to it. That level is then set,
and not stepped toward.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from georisk.core.arrays import FloatArray, IntArray, Records
from georisk.core.constants import RAPID_DEPTH
from georisk.defenses.breach_growth import record_fully_grown
from georisk.solver import layout
from georisk.solver.layout import Forcing, Mesh
from georisk.solver.mesh import Placement

HOUR = 3600.0
BLOCK = 500.0  # m; levels are averaged over squares of this side, since single cells flutter
SETTLED_RATE = 0.0005 / HOUR  # m/s, under which a square has stopped rising
SETTLED_RISE = 0.005  # m that the whole flood could still gain in the time that is left
LEAST_FLOWING = 12 * HOUR  # after the forcing has peaked, before a final level is set


def _series(forcing: Forcing, number: int) -> tuple[FloatArray, FloatArray]:
    knots = forcing.knots[forcing.starts[number] : forcing.starts[number + 1]]
    return knots[:, 0], knots[:, 1]


def _final_links(forcing: Forcing) -> Records:
    """The links as they are once every breach that has begun is fully grown."""
    links = forcing.links.copy()
    gaps = np.flatnonzero(links["kind"] == layout.GAP)
    openings = forcing.openings[links["opening"][gaps]]
    inverts = np.where(openings["start"] < layout.NEVER, openings["invert"], np.inf)
    links["crest"][gaps] = np.maximum(links["crest"][gaps], inverts)
    return links


def _last_push(forcing: Forcing) -> float:
    """The time after which no rain falls, no inflow runs, and no level rises above a crest or an invert."""
    links, sources = _final_links(forcing), forcing.sources
    links = links[links["outer_row"] == layout.UNLIMITED]
    last = 0.0
    for number in np.unique(links["series"]):
        times, levels = _series(forcing, number)
        lowest = links["crest"][links["series"] == number].min()
        last = max(last, times[1:][(np.diff(levels) > 0) & (levels[1:] > lowest)].max(initial=0))
    for number in {*sources["series"][sources["share"] > 0], forcing.rain} - {-1}:
        times, flows = _series(forcing, number)
        last = max(last, times[1:][(flows[1:] > 0) | (flows[:-1] > 0)].max(initial=0))
    return float(last)


def _ponds(state: FloatArray, links: Records, level: float) -> IntArray:
    """Labels the cells that water at this level joins, over faces and over the `links` between cells."""
    cells = np.arange(state.shape[0] * state.shape[2]).reshape(state.shape[0], -1)
    links = links[links["crest"] < level - layout.DRY]
    west, north = (cells[state[:, layout.SILL + axis] < level - layout.DRY] for axis in range(2))
    one = np.concatenate([west, north, cells[links["row"], links["column"]]])
    other = np.concatenate(
        [west - 1, north - cells.shape[1], cells[links["outer_row"], links["outer_column"]]]
    )
    graph = coo_array((np.ones(len(one), bool), (one, other)), (cells.size, cells.size))
    return connected_components(graph, directed=False)[1].reshape(cells.shape)


def resting_levels(state: FloatArray, forcing: Forcing) -> FloatArray:
    """By cell, the level at which the water outside will come to stand there, or -inf if that is not known.

    It is not known for a pond with a pump, a lower outlet, or a dike that it would break.
    """
    links = _final_links(forcing)
    is_outer = links["outer_row"] == layout.UNLIMITED
    outer, inner = links[is_outer], links[~is_outer]
    held = forcing.knots[forcing.starts[1:] - 1, 1][outer["series"]]
    pumps = forcing.sources[forcing.sources["share"] < 0]
    unbroken = inner[np.isinf(inner["crest"])]
    resting = np.full(state[:, 0].shape, -np.inf, np.float32)
    for level in np.unique(held[held > outer["crest"] + layout.DRY]):
        ponds = _ponds(state, inner, level)
        is_open = outer["crest"] < level - layout.DRY
        inlets = outer[is_open & (held == level)]
        outlets = outer[is_open & (held < level - layout.WET)]
        weak = unbroken[forcing.openings["trigger"][unbroken["opening"]] < level]
        moving = [ponds[part["row"], part["column"]] for part in (outlets, pumps, weak)]
        moving.append(ponds[weak["outer_row"], weak["outer_column"]])
        filled = np.setdiff1d(ponds[inlets["row"], inlets["column"]], np.concatenate(moving))
        resting[np.isin(ponds, filled)] = level
    return resting


class PeakWatch:
    """Tells when no peak can rise any further. With `follows_rise`, no rapid rise is left out either."""

    def __init__(
        self, mesh: Mesh, placement: Placement, forcing: Forcing, duration: float, follows_rise: bool
    ) -> None:
        self._mesh, self._drivers = mesh, forcing
        self._duration = duration
        self._follows_rise = follows_rise
        self._dem_cell_area = (placement.cell_size / placement.ratio) ** 2
        side = max(round(BLOCK / placement.cell_size), 1)
        rows, columns = np.indices(mesh.state[:, 0].shape) // side
        self._blocks = (rows * (columns.max() + 1) + columns).ravel()
        self._block_cells = np.maximum(np.bincount(self._blocks, np.diff(mesh.members) > 0), 1)
        self._broken = -1
        self._quiet_from = self._next = 0.0
        self._resting = np.full(rows.shape, -np.inf, np.float32)
        self._last: tuple[float, FloatArray, FloatArray] | None = None
        self._was_filling = np.ones(len(self._block_cells), bool)

    def _note_breaches(self) -> None:
        """An inner dike that breaks changes what is still to come."""
        begun = self._drivers.openings[self._drivers.openings["start"] < layout.NEVER]
        if len(begun) != self._broken:
            self._broken = len(begun)
            grown = max([0.0, *map(record_fully_grown, begun)])
            self._next = self._quiet_from = max(grown, _last_push(self._drivers))
            self._resting = resting_levels(self._mesh.state, self._drivers)
            self._last = None

    def _by_block(self, rises: FloatArray) -> FloatArray:
        return np.bincount(self._blocks, rises.ravel()) / self._block_cells

    def _may_skip_filling(self, time: float) -> bool:
        state = self._mesh.state
        if (self._resting < state[:, layout.PEAK_LEVEL] + SETTLED_RISE).all():
            return True
        is_deep = self._resting >= state[:, layout.FLOOR] + RAPID_DEPTH
        may_rise_rapidly = is_deep & (self._resting >= state[:, layout.PEAK_LEVEL] + layout.RISE_DEPTH)
        return time >= self._quiet_from + LEAST_FLOWING and not (
            self._follows_rise and may_rise_rapidly.any()
        )

    def settled(self, time: float) -> bool:
        self._note_breaches()
        if time < self._next:
            return False
        self._next = time + max(HOUR, (time - self._quiet_from) / 12)
        state, last = self._mesh.state, self._last
        levels = np.maximum(state[:, layout.LEVEL], self._resting)
        peaks = np.maximum(state[:, layout.PEAK_LEVEL], self._resting)
        self._last = time, levels, peaks
        if last is None:
            self._was_filling[:] = True
            return False

        seconds = time - last[0]
        wet_share = (levels > state[:, layout.FLOOR] + layout.DRY).astype(np.float32)
        if self._mesh.storage.size:
            wet_share *= np.minimum(state[:, layout.WET_SHARE], 1)
        rises = self._by_block(wet_share * (levels - last[1]))
        is_peaking = self._by_block(wet_share * (peaks - last[2])) > SETTLED_RATE * seconds
        # A pond under its own earlier peak may yet pass it. One that sloshes does not rise twice running.
        is_filling = rises > 4 * SETTLED_RATE * seconds
        keeps_filling, self._was_filling = is_filling & self._was_filling, is_filling
        mean_rise = rises @ self._block_cells / max(float(wet_share.sum()), 1)
        still_to_gain = mean_rise / seconds * (self._duration - time)
        if is_peaking.any() or keeps_filling.any() or (still_to_gain > SETTLED_RISE and self._is_fed()):
            return False
        return self._may_skip_filling(time)

    def _is_fed(self) -> bool:
        """Whether water from outside runs into a pond whose final level is not known."""
        links = self._drivers.links
        inlets = links[(links["outer_row"] == layout.UNLIMITED) & (links["velocity"] > 0)]
        return bool(np.isinf(self._resting[inlets["row"], inlets["column"]]).any())

    def fill(self, time: float) -> float | None:
        """Sets the final levels that are known. Returns the m³ that then stand, or None if none is new."""
        mesh, state = self._mesh, self._mesh.state
        if not (self._resting > state[:, layout.LEVEL] + layout.WET).any():
            return None
        state[:, layout.LEVEL] = np.where(np.isinf(self._resting), state[:, layout.LEVEL], self._resting)
        state[:, layout.PEAK_LEVEL] = np.maximum(state[:, layout.PEAK_LEVEL], self._resting)
        counts = np.diff(mesh.members)
        mesh.arrival[np.isnan(mesh.arrival) & np.repeat(np.isfinite(self._resting).ravel(), counts)] = time
        levels = np.repeat(state[:, layout.LEVEL].ravel(), counts)
        return float((levels - mesh.ground)[levels > mesh.threshold].sum(dtype=float)) * self._dem_cell_area
