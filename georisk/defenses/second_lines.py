"""Warns of barriers that run side by side, too far apart to be merged and too close to be surely two."""

from collections import Counter
from functools import partial

import numpy as np

from georisk.core.diagnostics import Diagnostics
from georisk.defenses.barriers import LONGEST_JOINT
from georisk.defenses.canals import are_two_banks
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs
from georisk.terrain.doubles import find_doubles, standing
from georisk.terrain.lines import points_at

SECOND_LINE = 25.0  # m within which another reach is warned of
_MOST_LISTED = 4  # pairs of reaches in a warning


def warn_of_second_lines(walls: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> None:
    """There is no warning if the study sets merge_distance, since it has then said which lines are one."""
    if inputs.spec.defenses.merge_distance is not None or len(walls) < 2:
        return
    lines = [wall.line for wall in walls]
    longest_first = np.argsort([-standing(line) for line in lines], kind="stable")
    doubles = find_doubles(lines, longest_first, SECOND_LINE, partial(are_two_banks, inputs.terrain))
    lengths: Counter[tuple[str, str]] = Counter()
    widest = 0.0
    for overlap in doubles.overlaps:
        length = np.ptp(overlap.guest_stations)
        if not length > 2 * LONGEST_JOINT:
            continue
        lengths[walls[overlap.guest].reach, walls[overlap.host].reach] += round(length)
        on_guest = points_at(lines[overlap.guest], overlap.guest_stations)
        on_host = points_at(lines[overlap.host], overlap.host_stations)
        widest = max(widest, float(np.median(np.hypot(*(on_guest - on_host).T))))
    if not lengths:
        return
    listed = ", ".join(
        f'"{guest}" and "{host}" for {length:,} m'
        for (guest, host), length in lengths.most_common(_MOST_LISTED)
    )
    if len(lengths) > _MOST_LISTED:
        listed += f" and {len(lengths) - _MOST_LISTED:,} more"
    diagnostics.warn(
        f"{file}: some reaches run about {widest:.0f} m apart or less, and are taken as two barriers: "
        f"{listed}. Each is overtopped and fails on its own, and a breach in one leaves the other standing. "
        f"If they are one, set defenses.merge_distance = {widest + 2:.0f}. If they are two, set it lower to "
        "clear this warning."
    )
