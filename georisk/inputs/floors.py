"""The floors of buildings. Basements are accepted, and a field of another kind or unit is refused.

A floor is given by its height above the ground, or by its elevation above the datum. Here `floors` are always
heights above the ground, in m. The rules and their limits are our own.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.constants import foot

from georisk.core.arrays import BoolArray, FloatArray
from georisk.formats.layers.layer import Layer
from georisk.formats.missing import find_stray_zeros
from georisk.study.quantities import LENGTH

HEIGHT = "floor_height"
ELEVATION = "floor_elevation"


class _FloorRange(NamedTuple):
    lowest: float  # m above the ground
    highest: float

    def holds(self, floors: Any) -> Any:
        return (floors >= self.lowest) & (floors <= self.highest)


POSSIBLE = _FloorRange(-10.0, 30.0)  # for any one floor
TYPICAL = _FloorRange(-4.5, 5.0)  # for a layer's median floor, which may be a basement or on stilts
ORDINARY = _FloorRange(-0.5, 1.5)  # for a floor at about ground level
# A tenth of the floors lower than this, in m, need explaining. An elevation carries the DEM's error too.
SUNKEN = {HEIGHT: -0.5, ELEVATION: -2.5}
APART = 1.0  # m between a 0 and all the other floors, beyond which it is no measurement
FEWEST_BLANKS = 3  # elevations, which are an empty field if all of them are 0
FEWEST_FOR_PATTERN = 10  # buildings
FLAT_GROUND = 0.3  # m of standard deviation, up to which the ground cannot tell two readings apart
HEIGHT_CODE = 999  # No floor is so high in m or in ft, however few other values there are to show that.


def _field_name(layer: Layer, role: str) -> str:
    """The name of a field, as the layer spells it."""
    column = layer.column(role)
    return role if column is None else str(column.name)


def _discard(layer: Layer, role: str, floors: FloatArray, is_wrong: BoolArray, fault: str) -> FloatArray:
    """The floors with NaN for the wrong ones, of whose `fault` the user is warned."""
    if is_wrong.any():
        first = int(is_wrong.argmax())
        side = "below" if floors[first] < 0 else "above"
        layer.file.warn(
            f"the {_field_name(layer, role)} of {is_wrong.sum():,} buildings {fault}, and was read as "
            f"missing. The first is {layer.label(first)}, whose floor would be {abs(floors[first]):.1f} m "
            f"{side} its ground. Mend those values, or leave them empty."
        )
    return np.where(is_wrong, np.nan, floors)


def _stray_zeros(elevations: FloatArray, floors: FloatArray, by_height: FloatArray) -> BoolArray:
    """Where an elevation of 0, above the file's own datum, is far from its ground and from the other floors.

    `floors` are those that the elevations give, and `by_height` those that the field of heights gives. In a
    town on both sides of the datum some floor is always near 0, so the floors are also compared by their
    heights above the ground. A field of nothing but 0 is empty, and never overrides a floor's height.
    """
    is_zero = elevations == 0
    is_apart = find_stray_zeros(elevations, far=APART)
    is_apart = is_apart | (is_zero & (np.abs(floors - by_height) > APART))
    other_floors = floors[~is_zero & np.isfinite(floors)]
    if other_floors.size:
        lowest, highest = np.quantile(other_floors, [0.01, 0.99])
        is_apart |= is_zero & ((floors < lowest - APART) | (floors > highest + APART))
    field_is_empty = is_zero.sum() >= FEWEST_BLANKS and not other_floors.size
    is_blank = is_zero & field_is_empty
    is_unusual = np.isfinite(floors) & ~ORDINARY.holds(floors)
    overrides_height = np.isfinite(floors + by_height)
    return ((is_apart | is_blank) & is_unusual) | (is_blank & overrides_height)


def _fits_better(alternative: FloatArray, floors: FloatArray, ground: FloatArray, role: str) -> bool:
    """Whether the floors by an alternative reading of the field are much likelier than `floors`.

    Floors keep to their ground as it rises and falls, so the wrong reading scatters them. Less of that is
    asked for if the alternative also lifts sunken floors out of the ground. Flat ground scatters neither.
    """
    if ground.std() <= FLAT_GROUND or not TYPICAL.holds(np.median(alternative)):
        return False
    if ORDINARY.holds(floors).mean() > max(ORDINARY.holds(alternative).mean(), 0.5):
        return False  # as where floors are built to one flood level
    are_many = len(floors) >= FEWEST_FOR_PATTERN
    are_sunken = np.quantile(floors, 0.1) < SUNKEN[role]
    are_lifted = are_sunken and np.quantile(alternative, 0.1) >= ORDINARY.lowest
    scatters_much_less = alternative.std() < 0.5 * floors.std()
    if scatters_much_less:
        return bool(are_many or are_lifted)
    scatters_less = alternative.std() < 0.9 * floors.std()
    are_near_ground = 0 <= np.median(alternative) < ORDINARY.highest
    return bool(are_many and are_lifted and are_near_ground and scatters_less)


def _alternative_readings(role: str, floors: FloatArray, ground: FloatArray) -> list[FloatArray]:
    """The floors that a field would give if it had been mistaken for another."""
    if role == HEIGHT:
        return [floors - ground]  # if it holds elevations
    written = floors + ground
    return [written, written * foot - ground]  # if it holds heights, or elevations in feet


def _refuse_if_misread(layer: Layer, role: str, floors: FloatArray, ground: FloatArray) -> None:
    """Refuses a field whose floors, which must all be known, do not lie as floors do."""
    is_possible = POSSIBLE.holds(floors)
    is_typical = TYPICAL.holds(np.median(floors)) and is_possible.mean() >= 0.5
    if is_typical:
        possible_floors = floors[is_possible]
        their_ground = ground[is_possible]
        alternatives = _alternative_readings(role, possible_floors, their_ground)
        if not any(_fits_better(reading, possible_floors, their_ground, role) for reading in alternatives):
            return
    other_role = ELEVATION if role == HEIGHT else HEIGHT
    raise layer.file.error(
        f"its {role} puts the floors from {floors.min():.1f} to {floors.max():.1f} m above the ground, which "
        f"is not as floors lie. If the field is a {other_role.replace('_', ' ')}, map it as {other_role}. "
        f"If it is in feet, set unit. If the floors truly lie so, work out their {other_role} and give that."
    )


def _checked(layer: Layer, role: str, floors: FloatArray, ground: FloatArray) -> FloatArray:
    """One field's floors, with NaN for those that cannot be. A field that seems misread is refused."""
    is_known = np.isfinite(floors + ground)
    if not is_known.any():
        return floors
    _refuse_if_misread(layer, role, floors[is_known], ground[is_known])
    fault = f"lies over {-POSSIBLE.lowest:g} m below the ground or {POSSIBLE.highest:g} m above it"
    floors = _discard(layer, role, floors, is_known & ~POSSIBLE.holds(floors), fault)
    median = np.nanmedian(floors[is_known])
    if median < SUNKEN[role]:
        layer.file.warn(
            f"its {_field_name(layer, role)} puts half of the floors {-median:.1f} m or more below the "
            "ground. They were taken as basements. If they are not, check the field's unit, and whether it "
            "is a height or an elevation."
        )
    return floors


def _from_elevations(layer: Layer, ground: FloatArray, by_height: FloatArray) -> FloatArray:
    """The floors that the field of elevations gives, without the zeros that mean "not known".

    A floor may truly lie at 0 far below the others, so a 0 is judged by its own ground too.
    """
    name = _field_name(layer, ELEVATION)
    written = layer.numbers(ELEVATION, kind=LENGTH, heights=True)
    floors = layer.to_si(written, LENGTH, name, heights=True) - ground
    on_own_datum = layer.to_si(written, LENGTH, name)
    fault = "is exactly 0, unlike the ground or the other floors"
    return _discard(layer, ELEVATION, floors, _stray_zeros(on_own_datum, floors, by_height), fault)


def _from_heights(layer: Layer) -> FloatArray:
    """The floors that the field of heights gives, without the code that means "not known"."""
    written = layer.numbers(HEIGHT, kind=LENGTH)
    floors = layer.to_si(written, LENGTH, _field_name(layer, HEIGHT))
    return _discard(layer, HEIGHT, floors, np.floor(written) == HEIGHT_CODE, f"is the code {HEIGHT_CODE}")


def read_floors(layer: Layer, ground: FloatArray, default: float) -> FloatArray:
    """Each building's floor in m above its `ground`: by its elevation, else its height, else the default."""
    by_height = _checked(layer, HEIGHT, _from_heights(layer), ground)
    by_elevation = _checked(layer, ELEVATION, _from_elevations(layer, ground, by_height), ground)
    floors = np.where(np.isfinite(by_elevation), by_elevation, by_height)
    placed_floors = floors[np.isfinite(ground)]
    if unknown := int(np.isnan(placed_floors).sum()):
        layer.file.assume(f"{unknown:,} buildings give no floor, so it is {default:g} m above the ground.")
    basements = placed_floors[placed_floors < ORDINARY.lowest]
    if basements.size:
        layer.file.assume(
            f"{basements.size:,} buildings have their floor below the ground, by up to "
            f"{-basements.min():.1f} m. Such a basement fills to the flood's level once its ground is wet."
        )
    return np.nan_to_num(floors, nan=default)
