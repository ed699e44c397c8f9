"""The short gaps that a pen leaves between reaches."""

import numpy as np
import shapely

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs
from georisk.terrain.lines import between
from georisk.terrain.network import TOUCH, Network, Path

SUSPECT_GAP = 25.0  # m; a shorter gap between reaches is more likely a slip than meant


def _way_across(chain: Path, others: list[shapely.LineString], cell_size: float) -> shapely.LineString | None:
    """The shortest way from a chain's free start to another line, or to where it comes round itself."""
    line, widest = chain.line, max(cell_size, SUSPECT_GAP)
    end, far = shapely.get_point(line, [0, -1])
    # The line that a short spur stands on is no farther from its tip than its own foot is.
    targets = [
        other
        for other in others
        if not other.dwithin(far, 3 * TOUCH) or line.length > 2 * max(other.distance(end), TOUCH)
    ]
    if line.length > 4 * max(cell_size, end.distance(far)):
        targets.append(far)
    if line.length > 4 * widest:
        targets.append(shapely.LineString(between(line, 4 * widest, line.length)))
    ways = [shapely.shortest_line(end, target) for target in targets if end.dwithin(target, widest)]
    return min(ways, key=lambda way: way.length, default=None)


def _is_mouth(
    way: shapely.LineString, line: shapely.LineString, others: list[Path], network: Network
) -> bool:
    """Whether another line ends beside this one's start, after running along it, as a canal's banks do."""
    back = line.interpolate(3 * way.length)
    return line.length > 3 * way.length and any(
        network.is_free(other.first_node)
        and shapely.get_point(other.line, 0).dwithin(shapely.get_point(way, 1), way.length)
        and other.line.interpolate(3 * way.length).dwithin(back, 1.5 * way.length)
        for chain in others
        for other in (chain, chain.reversed())
    )


def _find_gaps(walls: list[Wall], cell_size: float) -> list[tuple[str, Wall]]:
    """A wall across each short gap at a free end, with the id of the reach that ends there."""
    network = Network([wall.line for wall in walls])
    tree, gaps = shapely.STRtree([chain.line for chain in network.chains]), []
    for number, forward in enumerate(network.chains):
        for chain in (forward, forward.reversed()):
            if not network.is_free(chain.first_node):
                continue
            near = tree.query(shapely.get_point(chain.line, 0), "dwithin", max(cell_size, SUSPECT_GAP))
            others = [network.chains[n] for n in near if n != number]
            way = _way_across(chain, [other.line for other in others], cell_size)
            if way is not None and way.length and not _is_mouth(way, chain.line, others, network):
                wall = walls[chain.spans[0].line]
                crest = wall.crest_at(np.array([chain.spans[0].start]))
                gaps.append((wall.reach, Wall("", way, np.zeros(1), crest, wall.weir_coefficient)))
    return gaps


def _tell_of_stitches(stitches: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> None:
    widest = max((stitch.line for stitch in stitches), key=lambda line: line.length, default=None)
    if widest is None or widest.length < 1:
        return
    told = (
        f"{file}: gaps between reaches that are narrower than a cell of the DEM are closed. The widest is "
        f"{widest.length:.0f} m, at {inputs.terrain.grid.describe(*widest.coords[0])}."
    )
    if widest.length > SUSPECT_GAP:
        diagnostics.warn(f"{told} If it is a real opening, draw it as a gate or use a finer DEM.")
    else:
        diagnostics.assume(told)


def stitch_gaps(walls: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> list[Wall]:
    """Gaps under a cell wide are closed, since their lines were meant to meet. Wider ones are warned of."""
    grid = inputs.terrain.grid
    gaps = _find_gaps(walls, grid.cell_size)
    if wide := [(reach, gap.line) for reach, gap in gaps if reach and gap.line.length > grid.cell_size]:
        first = f"{wide[0][1].length:.0f} m at {grid.describe(*wide[0][1].coords[0])}"
        diagnostics.warn(
            f"{file}: {quoted(dict.fromkeys(reach for reach, _ in wide), 4)} stop short of the next reach, "
            f"the first by {first}. Only the ground holds water there. If the levee goes on, draw it."
        )
    # A gap between two ends is found from both. The higher of the two closes it.
    stitches: dict[frozenset[tuple[float, ...]], Wall] = {}
    for _, gap in sorted(gaps, key=lambda pair: pair[1].crests[0]):
        if gap.line.length <= grid.cell_size:
            stitches[frozenset(map(tuple, np.round(gap.line.coords, 3)))] = gap
    _tell_of_stitches(list(stitches.values()), inputs, file, diagnostics)
    return list(stitches.values())
