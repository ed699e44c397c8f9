"""Warns of barriers that run side by side, too far apart to be merged and too close to be surely two."""

from collections import Counter
from functools import partial

import numpy as np

from georisk.core.diagnostics import Diagnostics
from georisk.defenses.barriers import LONGEST_JOINT, are_two_banks
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs
from georisk.terrain.doubles import find_doubles, standing
from georisk.terrain.lines import points_at

SECOND_LINE = 25.0  # m within which another reach is warned of


def warn_of_second_lines(walls: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> None:
    """A study that sets merge_distance has said which lines are one."""
    if inputs.spec.defenses.merge_distance is not None or len(walls) < 2:
        return
    lines = [wall.line for wall in walls]
    order = np.argsort([-standing(line) for line in lines], kind="stable")
    are_apart = partial(are_two_banks, inputs.terrain)
    overlaps = find_doubles(lines, order, SECOND_LINE, are_apart).overlaps
    lengths: Counter[tuple[str, str]] = Counter()
    widest = 0.0
    for own in (own for own in overlaps if np.ptp(own.guest_stations) > 2 * LONGEST_JOINT):
        gaps = points_at(lines[own.guest], own.guest_stations) - points_at(lines[own.host], own.host_stations)
        lengths[walls[own.guest].reach, walls[own.host].reach] += round(np.ptp(own.guest_stations))
        widest = max(widest, float(np.median(np.hypot(*gaps.T))))
    if lengths:
        listed = [
            f'"{one}" and "{other}" for {length:,} m' for (one, other), length in lengths.most_common(4)
        ]
        more = f" and {len(lengths) - 4:,} more" if len(lengths) > 4 else ""
        diagnostics.warn(
            f"{file}: some reaches run about {widest:.0f} m apart or less, and are taken as two barriers: "
            f"{', '.join(listed)}{more}. Each is overtopped and fails on its own, and a breach in one leaves "
            f"the other standing. If they are one, set defenses.merge_distance = {widest + 2:.0f}. If they "
            "are two, set it lower to clear this warning."
        )
