"""The crests over which a scenario's outside water comes in."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.defenses.boundary_cells import BoundaryCells, cells_along_line
from georisk.defenses.sides import protected_side, sides_in_study_area
from georisk.defenses.system import Defenses
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs, Overtopping, Terrain
from georisk.solver.problem import Boundary
from georisk.terrain.network import Path, Span

CONTEXT = 4  # cells of the levee, beyond the ends of a reach, that help to place its water


def _loads(wall: Wall, listed: list[Overtopping]) -> Overtopping | None:
    """A barrier that is listed under two names is overtopped once, by the higher water."""
    own = [over for over in listed if over.reach in wall.reaches]
    return max(own, key=lambda over: over.outside_level.values.max(), default=None)


def _levees(chosen: set[int], defenses: Defenses, terrain: Terrain) -> Iterator[tuple[Path, set[Span]]]:
    """The whole levees that these walls are parts of, and the walls' spans on each."""
    network = defenses.network
    left = {n for n, chain in enumerate(network.chains) if any(span.line in chosen for span in chain.spans)}
    while left:
        path, chains = network.through(min(left), partial(sides_in_study_area, terrain))
        spans = {span for n in chains & left for span in network.chains[n].spans if span.line in chosen}
        yield path, spans | {Span(span.line, span.end, span.start) for span in spans}
        left -= chains


def _spread(firsts: FloatArray, lasts: FloatArray, count: int) -> FloatArray:
    """Stations evenly over some stretches."""
    summed = np.cumsum(lasts - firsts)
    distances = np.linspace(0, summed[-1], count)
    stretch = np.minimum(np.searchsorted(summed, distances), len(summed) - 1)
    return np.asarray(lasts[stretch] - (summed[stretch] - distances))


def overtopped_crests(
    over: Overtopping,
    listed: list[Overtopping],
    defenses: Defenses,
    inputs: Inputs,
    scenario: str,
    diagnostics: Diagnostics,
) -> list[Boundary]:
    """A boundary for each wall of a reach. `listed` has all that the scenario overtops."""
    terrain, label = inputs.terrain, f'{scenario}, overtopping of "{over.reach}"'
    chosen = {number for number, wall in enumerate(defenses.walls) if _loads(wall, listed) is over}
    margin, boundaries = CONTEXT * terrain.grid.cell_size, []
    for path, spans in _levees(chosen, defenses, terrain):
        is_own = np.array([span in spans for span in path.spans])
        firsts = path.offsets[is_own]
        lasts = firsts + np.array([span.length for span in path.spans])[is_own]
        first, last = max(firsts[0] - margin, 0), min(lasts[-1] + margin, path.line.length)
        stations = (
            _spread(firsts, lasts, 25) if (lasts - firsts).sum() > margin else np.linspace(first, last, 25)
        )
        side = protected_side(path.line, stations, over.reach, over.toward, inputs, label, diagnostics)
        boundary_cells = cells_along_line(path.line, first, last, side, terrain.grid, terrain.open)
        own_path = path.only(is_own)
        for share in own_path.share_out(boundary_cells.first, boundary_cells.last):
            wall = defenses.walls[share.line]
            index, starts, ends, crests = wall.pieces(share.first, share.last)
            pieces = BoundaryCells._make(values[share.stretch[index]] for values in boundary_cells)
            pieces = pieces._replace(first=starts, last=ends, crest=crests)
            if len(index):
                boundaries.append(Boundary(f"reach {over.reach}", pieces, over.outside_level, wall=wall))
    is_shared = not chosen and any(over.reach in wall.reaches for wall in defenses.walls)
    if not (boundaries or is_shared):
        raise InputError(f"{label}: the reach lies outside the study area. Widen the subbasins to meet it.")
    return boundaries
