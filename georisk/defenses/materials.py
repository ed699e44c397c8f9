"""How levees of each material erode: IPET (2006), volume 8 and Table 5 of its appendix 11.

The depth of overtopping that makes a full breach is from "Breach Parameters" in the volume, which has no
partial breaches. The size of a partial breach is from the table. Using the two together is our own rule.
"""

from typing import NamedTuple

from scipy import constants

FOOT = constants.foot  # m
SHALLOW_OVERTOPPING = 1 * FOOT  # from which a partial breach forms
DEEP_OVERTOPPING = 3 * FOOT  # beyond which a partial breach takes its greater depth
LONG_REACH = 1000 * FOOT


class Material(NamedTuple):
    """Lengths are in m. The depth of overtopping that makes a full breach is normally distributed."""

    name: str
    mean_depth: float  # of that overtopping
    deviation: float  # its standard deviation
    breach_depths: tuple[float, float]  # of a partial breach, under shallow and under deep overtopping
    share: float  # of a long reach's length, that a partial breach takes
    width: float  # of a partial breach: the least on a long reach, and the most on a short one

    def breach_width(self, length: float) -> float:
        """The width in m of a partial breach in a reach of this length (Table 5).

        It is max(share × length, width) on a reach over 1,000 ft long, and min(length / 2, width) on a
        shorter one. We use the second for a wall too, although the table gives a short wall no breach.
        """
        if length > LONG_REACH:
            return max(self.share * length, self.width)
        return min(length / 2, self.width)


def _in_feet(
    name: str, *, mean_depth: float, shallow: float, deep: float, share: float, width: float
) -> Material:
    """IPET gives its figures in feet."""
    return Material(name, mean_depth * FOOT, 2 * FOOT, (shallow * FOOT, deep * FOOT), share, width * FOOT)


FILL = _in_feet("hydraulic fill", mean_depth=2, shallow=9, deep=18, share=0.4, width=400)
CLAY = _in_feet("clay", mean_depth=6, shallow=3, deep=13, share=0.1, width=135)
# The depth of overtopping is that of the volume's "Sand/Clay", and the rest is Table 5's "Unknown".
UNKNOWN = _in_feet("unknown", mean_depth=4, shallow=6, deep=17, share=0.3, width=290)
# IPET gives a wall no depth of overtopping, so it has clay's.
WALL = _in_feet("wall", mean_depth=6, shallow=0, deep=17, share=0, width=315)

_MATERIALS_BY_NAME = {
    **dict.fromkeys(["h", "hydraulicfill"], FILL),
    **dict.fromkeys(["c", "clay"], CLAY),
    **dict.fromkeys(["w", "wall"], WALL),
    **dict.fromkeys(["", "u", "unknown", "sand/clay"], UNKNOWN),
}


def find_material(reach_type: str, material: str) -> Material | None:
    """The material that a reach's fields name, or None if the name is not known."""
    if reach_type == "wall":
        return WALL
    return _MATERIALS_BY_NAME.get(material.lower().replace("_", "").replace(" ", ""))
