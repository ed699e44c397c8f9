"""What the study file's sources of hazard have in common."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field, PlainValidator

from georisk.study.quantities import LENGTH, Kind, parse_quantity, show
from georisk.study.values import Table, parse_name

# The causes to which the user gives no name.
TABLED = "storms"
HURRICANES = "hurricanes"


def parse_offsets(value: Any, noun: str = "reaches") -> dict[str, float]:
    """The height in m to add at each place, from a table of heights or from a plain list of names."""
    if isinstance(value, list) and value:
        return {parse_name(name): 0.0 for name in value}
    if isinstance(value, dict) and value:
        return {name.strip(): parse_quantity(height, LENGTH) for name, height in value.items()}
    raise ValueError(f'{show(value)} is no choice of {noun}. Write ["A", "B"], or {{ A = 0, B = "-0.4 m" }}.')


def parser_within(kind: Kind, lowest: float, highest: float) -> Callable[[Any], float]:
    """A parser of a quantity that must lie between two SI values.

    A bare number is SI, so one in the usual units, such as millibars, would pass unnoticed without limits.
    """

    def parse(value: Any) -> float:
        number = parse_quantity(value, kind)
        if not lowest <= number <= highest:
            raise ValueError(
                f'{show(value)} is out of range. Write it with its unit, such as "{kind.example}".'
            )
        return number

    return parse


Reaches = Annotated[dict[str, float], PlainValidator(parse_offsets)]
Year = Annotated[int, Field(ge=1000, le=3000)]


class SourceSpec(Table):
    """The keys of one source of hazard, which is independent of all the others.

    `HazardSpec` takes each of its keys that holds such a table, or a list of them, for a source.
    """

    if TYPE_CHECKING:
        # Each kind declares these itself, since messages list a table's keys in the order of their declaring.
        name: str  # the cause, in the results
        reaches: dict[str, float] | None = None  # None is all of them
        evacuation: float | None = None

    # The keys that hold names of the study's features, each with the kind of feature.
    references: ClassVar[dict[str, str]] = {"reaches": "reach"}
    # Whether it can flood nothing in a study that has no reaches.
    needs_reaches: ClassVar[bool] = True

    @property
    def gives_levels(self) -> bool:
        """Whether it makes storms with water levels, for the event tree."""
        return True
