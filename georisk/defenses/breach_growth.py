"""The laws by which a breach grows. The 2D solver and the timed event tree both follow them.

A law is one entry of `GROWTH_LAWS`. Its parameters are keys of `GrowthSpec`, in the study file's schema.
Its functions are compiled, and read the parameters by name from a `growth` record.
"""

from collections import namedtuple
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from georisk.core.arrays import inlined
from georisk.study.scenarios import GrowthSpec


@dataclass(frozen=True)
class GrowthLaw:
    """How a breach grows, and the words that state it in the results."""

    # The height of the breach's bottom and its width, in m, from (growth, age, crest, invert, final width).
    size: Callable[[Any, float, float, float, float], tuple[float, float]]
    # The time in s at which a breach stops growing, from (growth, the time at which it starts).
    grown_at: Callable[[Any, float], float]
    parameters: tuple[str, ...]  # its keys of `GrowthSpec`
    assumption: str  # It completes the sentence "A breach ...".
    describe: Callable[[GrowthSpec, float], str]  # "It ...", with the parameters and the final width in m
    columns: Callable[[GrowthSpec], dict[str, float]]  # its parameters, for the results' table of breaches


def _prescribed_size(
    growth: Any, age: float, crest: float, invert: float, final_width: float
) -> tuple[float, float]:
    """A breach cuts down at its initial width, and then widens, each at a steady rate.

        z = z_crest + (z_invert - z_crest) t / T_deepening         while t < T_deepening
        B = B_initial + (B_final - B_initial) (t - T_deepening) / T_widening    for T_widening after that

    The age t and the times T are in s. The bottom's height z and the width B are in m.

    The two phases are those of Miller et al. (2015, section 3.3), where they take 2 h and 3 h. The paper
    gives no initial width and no rates, so those are our own.
    """
    deepened = 1.0 if age >= growth.deepening_time else age / growth.deepening_time
    time_widening = age - growth.deepening_time
    if time_widening >= growth.widening_time:
        widened = 1.0
    else:
        widened = max(time_widening, 0.0) / max(growth.widening_time, 1e-9)
    initial_width = min(growth.initial_width, final_width)
    bottom = crest + deepened * (invert - crest)
    return bottom, initial_width + widened * (final_width - initial_width)


def _prescribed_end(growth: Any, start: float) -> float:
    return start + growth.deepening_time + growth.widening_time


def _describe_prescribed(growth: GrowthSpec, final_width: float) -> str:
    return (
        f"cuts down for {growth.deepening_time / 3600:g} h at a width of {growth.initial_width:g} m, and in "
        f"{growth.widening_time / 3600:g} h more it widens to {final_width:g} m"
    )


def _prescribed_columns(growth: GrowthSpec) -> dict[str, float]:
    return {"deepening_h": growth.deepening_time / 3600, "widening_h": growth.widening_time / 3600}


GROWTH_LAWS = {
    "prescribed": GrowthLaw(
        size=_prescribed_size,
        grown_at=_prescribed_end,
        parameters=("initial_width", "deepening_time", "widening_time"),
        assumption="deepens, then widens, at set rates",
        describe=_describe_prescribed,
        columns=_prescribed_columns,
    ),
}

# What follows gives the table to the kernels, which can look nothing up by name.

_PARAMETERS = list(dict.fromkeys(name for law in GROWTH_LAWS.values() for name in law.parameters))
GROWTH_FIELDS = [("law", np.int64), *((name, np.float64) for name in _PARAMETERS)]  # of a record array
Growth = cast(Any, namedtuple("Growth", ["law", *_PARAMETERS]))


def growth_record(spec: GrowthSpec) -> Any:
    """The law's place in the table, and then the parameters. One that is not set is NaN."""
    law = list(GROWTH_LAWS).index(spec.growth)
    parameters = [getattr(spec, name) for name in _PARAMETERS]
    return Growth(law, *(np.nan if value is None else float(value) for value in parameters))


def time_fully_grown(spec: GrowthSpec, start: float) -> float:
    """In s, for a breach that starts at `start`."""
    return GROWTH_LAWS[spec.growth].grown_at(spec, start)


def record_fully_grown(opening: np.void) -> float:
    """As `time_fully_grown`, for a record that holds the `GROWTH_FIELDS` and a `start`."""
    growth = Growth(*(opening[name] for name in Growth._fields))
    return float(list(GROWTH_LAWS.values())[growth.law].grown_at(growth, opening["start"]))


def by_law(functions: Sequence[Callable[..., Any]], number: int = 0) -> Any:
    """A kernel that calls the function of the law that its first argument names."""
    function = inlined(functions[number])
    if number == len(functions) - 1:
        return function
    later = by_law(functions, number + 1)

    @inlined
    def choose(growth: Any, *arguments: float) -> Any:
        if growth.law == number:
            return function(growth, *arguments)
        return later(growth, *arguments)

    return choose


breach_size = by_law([law.size for law in GROWTH_LAWS.values()])
grown_at = by_law([law.grown_at for law in GROWTH_LAWS.values()])

STORM_BREACH = GrowthSpec()  # A storm's breach grows as a scenario's does by default.
STORM_GROWTH = growth_record(STORM_BREACH)
