"""The kinds of value that a study file holds.

Each is a type with a parser, which turns what was written into SI or raises ValueError with a remedy.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, field_validator, model_validator

from georisk.core.series import Series
from georisk.study.quantities import (
    DISCHARGE,
    LENGTH,
    SPEED,
    TIME,
    Kind,
    is_number,
    parse_fraction,
    parse_quantity,
    show,
)


class Table(BaseModel):
    """The base of every table of the study file. It cannot be changed, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def given(self, *keys: str) -> list[str]:
        """The keys among these that hold something. A 0 does, but false and an empty list do not."""
        return [key for key in keys if _holds_something(getattr(self, key))]

    def need_one(self, *keys: str) -> None:
        """Raises ValueError unless exactly one of these keys, which each give a place, holds something."""
        given = self.given(*keys)
        if len(given) == 1:
            return
        fault = f"has both {' and '.join(given)}" if given else "says nothing of where it is"
        raise ValueError(f"{fault}. Give one of {', '.join(keys)}.")


def _holds_something(value: object) -> bool:
    return value is not None and value is not False and value not in ([], {})


def _positive(kind: Kind, zero_allowed: bool = False) -> PlainValidator:
    def parse(value: Any) -> float:
        number = parse_quantity(value, kind)
        if number < 0 or (number == 0 and not zero_allowed):
            least = "0 or more" if zero_allowed else "more than 0"
            raise ValueError(f"{show(value)} is too small. Give {least}.")
        return number

    return PlainValidator(parse)


def _parse_height(value: Any) -> float:
    return parse_quantity(value, LENGTH)


def _parse_point(value: Any) -> tuple[float, float]:
    if not (isinstance(value, list) and len(value) == 2 and all(map(is_number, value))):
        raise ValueError(f"{show(value)} is not a point. Give two numbers, as [x, y].")
    return float(value[0]), float(value[1])


def parse_lonlat(value: Any) -> tuple[float, float]:
    """A point that is written as [longitude, latitude], in degrees."""
    longitude, latitude = _parse_point(value)
    if abs(longitude) > 360 or abs(latitude) > 90:
        raise ValueError(f"{show(value)} is not on the globe. Give [longitude, latitude], in that order.")
    return longitude, latitude


def parse_name(value: Any) -> str:
    """A name or an id, without the spaces round it. A whole number counts as its digits."""
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(f"{show(value)} is not a name. Give some text in quotes.")
    if any(letter < " " for letter in str(value)):
        raise ValueError(f"{value!r} holds a line break or another control character. Remove it.")
    return str(value).strip()


Height = Annotated[float, PlainValidator(_parse_height)]  # m, of either sign
Length = Annotated[float, _positive(LENGTH)]  # m, more than 0
Distance = Annotated[float, _positive(LENGTH, zero_allowed=True)]  # m, 0 or more
Duration = Annotated[float, _positive(TIME)]  # s, more than 0
Time = Annotated[float, _positive(TIME, zero_allowed=True)]  # s, 0 or more
Fraction = Annotated[float, PlainValidator(parse_fraction)]
Point = Annotated[tuple[float, float], PlainValidator(_parse_point)]
LonLat = Annotated[tuple[float, float], PlainValidator(parse_lonlat)]
Line = Annotated[list[Point], Field(min_length=2)]
Name = Annotated[str, PlainValidator(parse_name)]


class FileSpec(Table):
    """An input: a path alone, or a path with what is needed to read it."""

    path: Name
    layer: Name | None = None  # or sheet, in a file that has several
    where: str | None = None  # an SQL filter on the features
    fields: dict[str, str] = {}  # the file's name for each of georisk's fields or columns
    crs: Name | None = None  # in place of the file's own, as are the next two
    unit: str | None = None  # of its heights or values
    datum: str | None = None  # of its heights
    datum_offset: Height | None = None  # added to its heights

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if not isinstance(value, str | dict | FileSpec):
            raise ValueError(
                f'{show(value)} is not a file. Give a path, or a table such as {{ path = "..." }}.'
            )
        return {"path": value} if isinstance(value, str) else value

    @field_validator("fields", mode="before")
    @classmethod
    def _join_sums(cls, fields: Any) -> Any:
        """A list of fields for the population is the same as their sum, written "a + b"."""
        if not isinstance(fields, dict):
            return fields
        joined = dict(fields)
        for role, names in fields.items():
            if not isinstance(names, list):
                continue
            if role != "population":
                raise ValueError(
                    f"{role} is the list {show(names)}, but only population may be the sum of several "
                    "fields. Name one field."
                )
            if not names:
                raise ValueError("population is an empty list. Name at least one field.")
            joined[role] = " + ".join(parse_name(name) for name in names)
        return joined


def _is_file(value: Any) -> bool:
    """Whether a value names a file, as "2021_lake.csv" and "100 year.tif" do, and "3 ft" does not."""
    if not isinstance(value, str):
        return isinstance(value, dict)
    starts_as_number = value.strip()[:1] in "+-.0123456789"
    suffix = value.rpartition(".")[2] if "." in value else ""
    return not starts_as_number or suffix[:1].isalpha()


def _or_file(parse: Callable[[Any], Any]) -> PlainValidator:
    """A validator for a key that takes either a file or a value that `parse` reads."""

    def validate(value: Any) -> Any:
        return FileSpec.model_validate(value) if _is_file(value) else parse(value)

    return PlainValidator(validate)


def _parse_series(value: Any, kind: Kind) -> Series:
    """A list of [time, value] pairs, or one value that holds throughout."""
    pairs = value if isinstance(value, list) else [[0, value]]
    if not pairs or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            'is not a list of pairs. Write [["0 h", value], ["12 h", value]], or name a CSV file.'
        )
    written_times = [time for time, _ in pairs]
    times = [parse_quantity(time, TIME) for time in written_times]
    for index in range(1, len(times)):
        if times[index] <= times[index - 1]:
            raise ValueError(
                f"{show(written_times[index])} follows {show(written_times[index - 1])}. Times must rise."
            )
    amounts = [parse_quantity(amount, kind) for _, amount in pairs]
    return Series(np.array(times), np.array(amounts))


def _series_or_file(kind: Kind) -> PlainValidator:
    return _or_file(partial(_parse_series, kind=kind))


def _parse_manning(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\s*\d*\.\d+\s*", value):  # a number in quotes
        value = float(value)
    if not is_number(value) or not 0 <= value <= 1:
        raise ValueError(
            f"{show(value)} is not a Manning coefficient. Give a number from 0 to 1, such as 0.033."
        )
    return float(value)


def _parse_files(value: Any) -> list[FileSpec]:
    if value == []:
        raise ValueError("is an empty list. Name at least one file.")
    files = value if isinstance(value, list) else [value]
    return [FileSpec.model_validate(file) for file in files]


def _parse_stage(value: Any) -> float | dict[str, float] | FileSpec:
    if isinstance(value, dict) and "path" not in value:
        return {subbasin.strip(): _parse_height(stage) for subbasin, stage in value.items()}
    if _is_file(value):
        return FileSpec.model_validate(value)
    return _parse_height(value)


def _parse_choice(value: Any) -> bool | list[str]:
    if isinstance(value, bool):
        return value
    if isinstance(value, list):
        return [parse_name(name) for name in value]
    raise ValueError(f'{show(value)} is no choice of features. Give true, false or ids, as ["P1", "P2"].')


Levels = Annotated[Series | FileSpec, _series_or_file(LENGTH)]  # m
Discharges = Annotated[Series | FileSpec, _series_or_file(DISCHARGE)]  # m³/s
Rain = Annotated[Series | FileSpec, _series_or_file(SPEED)]  # m/s
Surface = Annotated[float | FileSpec, _or_file(_parse_height)]  # one level in m, or a map of levels
Manning = Annotated[float, PlainValidator(_parse_manning)]  # s/m^(1/3)
Roughness = Annotated[float | FileSpec, _or_file(_parse_manning)]
Tiles = Annotated[list[FileSpec], PlainValidator(_parse_files)]  # one file, or a list of them
# One level in m for all subbasins, a level for each by its id, or a file of those.
Stage = Annotated[float | dict[str, float] | FileSpec, PlainValidator(_parse_stage)]
Choice = Annotated[bool | list[str], PlainValidator(_parse_choice)]  # all features, none, or these ids
