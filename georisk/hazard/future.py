"""How much higher the water stands in the year of the study than in the year of its data."""

from typing import NamedTuple

from scipy.constants import Julian_year

from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.study.curve_sources import CurveSourceSpec
from georisk.study.hazard import FutureSpec

LARGEST_CHANGE = 10.0  # m. More can only come of a rate that lacks its unit.


class FutureChange(NamedTuple):
    """Heights sink with the land, so subsidence shows as higher water, as a rise of the sea does."""

    sea_level_rise: float = 0.0  # m
    subsidence: float = 0.0  # m
    base_year: int | None = None

    def rise(self, is_tidal: bool = True) -> float:
        """The height in m to add to water levels. The sea's rise does not reach water that is not tidal."""
        return self.sea_level_rise + self.subsidence if is_tidal else self.subsidence


def future_change(future: FutureSpec | None, diagnostics: Diagnostics) -> FutureChange:
    """The change from the base year to the year of the study, each part as a step or at a steady rate."""
    if future is None:
        return FutureChange()
    seconds = (future.year - future.base_year) * Julian_year
    rise, subsidence = (step + rate * seconds for step, rate in (future.sea_level_rise, future.subsidence))
    largest = max(rise, subsidence, key=abs)
    if abs(largest) > LARGEST_CHANGE:
        raise InputError(
            f'hazard.future: a change of {largest:g} m is too large. Write its unit, as "5 mm/year".'
        )
    diagnostics.assume(
        f"The hazard is that of {future.year}: since {future.base_year} the sea has risen {rise:.2f} m, "
        f"and land and levees have sunk {subsidence:.2f} m. Heights sink with the land, so both show as "
        "higher water. Named scenarios and critical discharges are unchanged."
    )
    return FutureChange(rise, subsidence, future.base_year)


def warn_of_lifted_river(spec: CurveSourceSpec, change: FutureChange, diagnostics: Diagnostics) -> None:
    """Warns if a river, which is a source with a rating, rises with the sea only by default."""
    if change.sea_level_rise and spec.given("rating") and "tidal" not in spec.model_fields_set:
        diagnostics.warn(
            f'The rise of the sea lifts the river "{spec.name}" by all of {change.sea_level_rise:.2f} m. '
            "Set tidal = false if it lies beyond the sea's reach, or tidal = true to confirm it."
        )
