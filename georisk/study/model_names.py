"""Keys that choose a physical model by its name.

The tables of models lie in later packages, with the physics. `parse_study` is given their names.
"""

from collections.abc import Collection, Mapping
from typing import Any

from pydantic import PlainValidator, ValidationInfo

from georisk.study.quantities import show

# For each kind of model, the names in its table. Those of the growth laws map to their keys.
ModelNames = Mapping[str, Collection[str]]
MORTALITY = "mortality"
BREACH_GROWTH = "breach growth"


def _one_of(names: Collection[str]) -> str:
    """The names as a message lists them: 'a', 'b' or 'c'."""
    *others, last = map(repr, names)
    return f"{', '.join(others)} or {last}" if others else last


def name_of_model(kind: str) -> PlainValidator:
    """A validator that accepts only the names in the table of this kind of model."""

    def validate(value: Any, info: ValidationInfo) -> str:
        if info.context is None:
            raise TypeError(f"the names of the {kind} models must be given as the validation's context")
        names = info.context[kind]
        if not (isinstance(value, str) and value in names):
            raise ValueError(f"{show(value)} will not do. It should be {_one_of(names)}.")
        return value

    return PlainValidator(validate)
