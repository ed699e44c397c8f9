"""The short gaps that are left between reaches when they are drawn, and the stitches that close them."""

from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.grid import Grid
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs
from georisk.terrain.lines import between
from georisk.terrain.network import TOUCH, Network, Path

SUSPECT_GAP = 25.0  # m; a shorter gap between reaches is more likely a slip than meant


class _Gap(NamedTuple):
    reach: str  # that stops short
    stitch: Wall  # that would close it, at the height of that reach's end


def _way_across(chain: Path, others: list[shapely.LineString], cell_size: float) -> shapely.LineString | None:
    """The shortest way from a chain's free start to another line, or to where it comes round itself."""
    line = chain.line
    widest = max(cell_size, SUSPECT_GAP)
    start, end = shapely.get_point(line, [0, -1])

    def is_its_foot(other: shapely.LineString) -> bool:
        """The line that a short spur stands on is no farther from its tip than its own foot is."""
        return other.dwithin(end, 3 * TOUCH) and line.length <= 2 * max(other.distance(start), TOUCH)

    targets = [other for other in others if not is_its_foot(other)]
    if line.length > 4 * max(cell_size, start.distance(end)):  # It is nearly a ring.
        targets.append(end)
    if line.length > 4 * widest:  # It may curl back to its own middle.
        targets.append(shapely.LineString(between(line, 4 * widest, line.length)))
    ways = [shapely.shortest_line(start, target) for target in targets if start.dwithin(target, widest)]
    return min(ways, key=lambda way: way.length, default=None)


def _is_mouth(
    way: shapely.LineString, line: shapely.LineString, others: list[Path], network: Network
) -> bool:
    """Whether another line ends beside this one's start, after running along it, as a canal's banks do."""
    upstream = 3 * way.length  # m from the mouth, where the banks must still run side by side
    if not line.length > upstream:
        return False
    across_the_mouth = shapely.get_point(way, 1)
    on_this_bank = line.interpolate(upstream)

    def is_other_bank(other: Path) -> bool:
        return (
            network.is_free(other.first_node)
            and shapely.get_point(other.line, 0).dwithin(across_the_mouth, way.length)
            and other.line.interpolate(upstream).dwithin(on_this_bank, 1.5 * way.length)
        )

    return any(is_other_bank(other) or is_other_bank(other.reversed()) for other in others)


def _find_gaps(walls: list[Wall], cell_size: float) -> list[_Gap]:
    """Each short gap at a free end of the walls. One between two free ends is found from both."""
    network = Network([wall.line for wall in walls])
    index = shapely.STRtree([chain.line for chain in network.chains])
    gaps = []
    for number, forward in enumerate(network.chains):
        for chain in (forward, forward.reversed()):
            if not network.is_free(chain.first_node):
                continue
            near = index.query(shapely.get_point(chain.line, 0), "dwithin", max(cell_size, SUSPECT_GAP))
            others = [network.chains[other] for other in near if other != number]
            way = _way_across(chain, [other.line for other in others], cell_size)
            if way is not None and way.length and not _is_mouth(way, chain.line, others, network):
                first_span = chain.spans[0]
                wall = walls[first_span.line]
                gaps.append(_Gap(wall.reach, wall.extension(way, first_span.start)))
    return gaps


def _warn_of_open_gaps(gaps: list[_Gap], grid: Grid, file: str, diagnostics: Diagnostics) -> None:
    wide = [gap for gap in gaps if gap.reach and gap.stitch.line.length > grid.cell_size]
    if not wide:
        return
    reaches = quoted(dict.fromkeys(gap.reach for gap in wide), 4)
    first = wide[0].stitch.line
    diagnostics.warn(
        f"{file}: {reaches} stop short of the next reach, the first by {first.length:.0f} m at "
        f"{grid.describe(*first.coords[0])}. Only the ground holds water there. If the levee goes on, "
        "draw it."
    )


def _report_stitches(stitches: list[Wall], grid: Grid, file: str, diagnostics: Diagnostics) -> None:
    widest = max((stitch.line for stitch in stitches), key=lambda line: line.length, default=None)
    if widest is None or widest.length < 1:
        return
    text = (
        f"{file}: gaps between reaches that are narrower than a cell of the DEM are closed. The widest is "
        f"{widest.length:.0f} m, at {grid.describe(*widest.coords[0])}."
    )
    if widest.length > SUSPECT_GAP:
        diagnostics.warn(f"{text} If it is a real opening, draw it as a gate or use a finer DEM.")
    else:
        diagnostics.assume(text)


def stitch_gaps(walls: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> list[Wall]:
    """Walls that close the gaps under a cell wide, whose lines were meant to meet.

    Wider gaps are warned of.
    """
    grid = inputs.terrain.grid
    gaps = _find_gaps(walls, grid.cell_size)
    _warn_of_open_gaps(gaps, grid, file, diagnostics)
    narrow = [gap.stitch for gap in gaps if gap.stitch.line.length <= grid.cell_size]
    # Of two stitches between the same ends, the higher comes last and so is kept.
    by_ends = {
        frozenset(map(tuple, np.round(stitch.line.coords, 3))): stitch
        for stitch in sorted(narrow, key=lambda stitch: stitch.crests[0])
    }
    stitches = list(by_ends.values())
    _report_stitches(stitches, grid, file, diagnostics)
    return stitches
