"""The floors of buildings. Basements are accepted, and a field of another kind or unit is refused."""

import numpy as np
from scipy.constants import foot

from georisk.core.arrays import BoolArray, FloatArray
from georisk.formats.layers.layer import Layer
from georisk.formats.missing import find_stray_zeros
from georisk.study.quantities import LENGTH

HEIGHT, ELEVATION = "floor_height", "floor_elevation"

# Each pair is the lowest and the highest, in m above the ground.
POSSIBLE = (-10.0, 30.0)  # for any one floor
TYPICAL = (-4.5, 5.0)  # for the median floor of a layer, which may be of basements or of houses on stilts
ORDINARY = (-0.5, 1.5)  # for a floor at about ground level
# A tenth of the floors lower than this need explaining. An elevation carries the DEM's error too.
SUNKEN = {HEIGHT: -0.5, ELEVATION: -2.5}
APART = 1.0  # m between a 0 and all the other floors, beyond which it is no measurement
BLANK = 3  # elevations, which are an empty field if all of them are 0
MANY = 10  # buildings, which are enough to show a pattern


def _field(layer: Layer, role: str) -> str:
    """As the layer spells it."""
    column = layer.column(role)
    return role if column is None else str(column.name)


def _without(layer: Layer, role: str, floors: FloatArray, wrong: BoolArray, fault: str) -> FloatArray:
    if wrong.any():
        first = int(wrong.argmax())
        layer.file.warn(
            f"the {_field(layer, role)} of {wrong.sum():,} buildings {fault}, and was read as missing. The "
            f"first is {layer.label(first)}, whose floor would be {abs(floors[first]):.1f} m "
            f"{'below' if floors[first] < 0 else 'above'} its ground. Mend those values, or leave them empty."
        )
    return np.where(wrong, np.nan, floors)


def _is_ordinary(floors: FloatArray) -> BoolArray:
    return (floors >= ORDINARY[0]) & (floors <= ORDINARY[1])


def _stray_zeros(elevations: FloatArray, floors: FloatArray, by_height: FloatArray) -> BoolArray:
    """Where an elevation of 0, above the file's own datum, is far from its ground and from the other floors.

    In a town on both sides of the datum some floor is always near 0, so the floors are also compared by
    their heights above the ground. A field of nothing but 0 is empty, and never overrides a floor's height.
    """
    zeros = elevations == 0
    is_apart = find_stray_zeros(elevations, far=APART) | (zeros & (np.abs(floors - by_height) > APART))
    others = floors[~zeros & np.isfinite(floors)]
    if others.size:
        lowest, highest = np.quantile(others, [0.01, 0.99])
        is_apart |= zeros & ((floors < lowest - APART) | (floors > highest + APART))
    is_blank = zeros & (zeros.sum() >= BLANK and not others.size)
    is_odd = np.isfinite(floors) & ~_is_ordinary(floors)
    return ((is_apart | is_blank) & is_odd) | (is_blank & np.isfinite(floors + by_height))


def _fits_better(other: FloatArray, floors: FloatArray, ground: FloatArray, role: str) -> bool:
    """Whether `other`, the floors by another reading of the field, are much likelier than `floors`.

    Floors keep to their ground as it rises and falls, so the wrong reading scatters them. Less of that is
    asked for if the other reading also lifts sunken floors out of the ground. Flat ground scatters neither.
    """
    if ground.std() <= 0.3 or not TYPICAL[0] <= np.median(other) <= TYPICAL[1]:
        return False
    if _is_ordinary(floors).mean() > max(_is_ordinary(other).mean(), 0.5):
        return False  # as where floors are built to one flood level
    is_many = len(floors) >= MANY
    is_raised = np.quantile(floors, 0.1) < SUNKEN[role] and np.quantile(other, 0.1) >= ORDINARY[0]
    if other.std() < 0.5 * floors.std():
        return bool(is_many or is_raised)
    is_near_ground = 0 <= np.median(other) < ORDINARY[1]
    return bool(is_many and is_raised and is_near_ground and other.std() < 0.9 * floors.std())


def _refuse_if_misread(layer: Layer, role: str, floors: FloatArray, ground: FloatArray) -> None:
    """Of the floors that are known, in m above the ground."""
    other_role = ELEVATION if role == HEIGHT else HEIGHT
    readings = [floors - ground]
    if role == ELEVATION:
        readings = [floors + ground, (floors + ground) * foot - ground]
    is_possible = (floors >= POSSIBLE[0]) & (floors <= POSSIBLE[1])
    is_typical = TYPICAL[0] <= np.median(floors) <= TYPICAL[1] and is_possible.mean() >= 0.5
    if is_typical and not any(
        _fits_better(other[is_possible], floors[is_possible], ground[is_possible], role) for other in readings
    ):
        return
    raise layer.file.error(
        f"its {role} puts the floors from {floors.min():.1f} to {floors.max():.1f} m above the ground, which "
        f"is not as floors lie. If the field is a {other_role.replace('_', ' ')}, map it as {other_role}. "
        f"If it is in feet, set unit. If the floors truly lie so, work out their {other_role} and give that."
    )


def _checked(layer: Layer, role: str, floors: FloatArray, ground: FloatArray) -> FloatArray:
    """The floors in m above the ground, with NaN for those that cannot be."""
    known = np.isfinite(floors + ground)
    if not known.any():
        return floors
    _refuse_if_misread(layer, role, floors[known], ground[known])
    impossible = known & ((floors < POSSIBLE[0]) | (floors > POSSIBLE[1]))
    fault = f"lies over {-POSSIBLE[0]:g} m below the ground or {POSSIBLE[1]:g} m above it"
    floors = _without(layer, role, floors, impossible, fault)
    if (middle := np.nanmedian(floors[known])) < SUNKEN[role]:
        layer.file.warn(
            f"its {_field(layer, role)} puts half of the floors {-middle:.1f} m or more below the ground. "
            "They were taken as basements. If they are not, check the field's unit, and whether it is a "
            "height or an elevation."
        )
    return floors


def _from_elevations(layer: Layer, ground: FloatArray, by_height: FloatArray) -> FloatArray:
    """A floor may truly lie at 0 far below the others, so a 0 is judged by its own ground too."""
    name = _field(layer, ELEVATION)
    given = layer.numbers(ELEVATION, kind=LENGTH, heights=True)
    floors = layer.to_si(given, LENGTH, name, heights=True) - ground
    on_own_datum = layer.to_si(given, LENGTH, name)
    fault = "is exactly 0, unlike the ground or the other floors"
    return _without(layer, ELEVATION, floors, _stray_zeros(on_own_datum, floors, by_height), fault)


def _from_heights(layer: Layer) -> FloatArray:
    """No floor is 999 m or ft above its ground, however few other values there are to show that."""
    given = layer.numbers(HEIGHT, kind=LENGTH)
    heights = layer.to_si(given, LENGTH, _field(layer, HEIGHT))
    return _without(layer, HEIGHT, heights, np.floor(given) == 999, "is the code 999")


def read_floors(layer: Layer, ground: FloatArray, default: float) -> FloatArray:
    """Each building's floor in m above its `ground`: by its elevation, else its height, else the default."""
    by_height = _checked(layer, HEIGHT, _from_heights(layer), ground)
    by_elevation = _checked(layer, ELEVATION, _from_elevations(layer, ground, by_height), ground)
    floors = np.where(np.isfinite(by_elevation), by_elevation, by_height)
    placed, diagnostics = floors[np.isfinite(ground)], layer.file.diagnostics
    if lacking := int(np.isnan(placed).sum()):
        diagnostics.assume(f"{lacking:,} buildings give no floor, so it is {default:g} m above the ground.")
    if (basements := placed[placed < ORDINARY[0]]).size:
        diagnostics.assume(
            f"{basements.size:,} buildings have their floor below the ground, by up to "
            f"{-basements.min():.1f} m. Such a basement fills to the flood's level once its ground is wet."
        )
    return np.nan_to_num(floors, nan=default)
