"""Digests of values and of georisk's own code, by which a result is known to be still valid."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from datetime import date
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pydantic import BaseModel
from pyproj import CRS

_PACKAGE = Path(__file__).parent.parent


def _feed(update: Callable[[Any], None], value: Any) -> None:
    """Gives a hash's `update` the whole content of a value, in a way that no other value shares."""
    if value is None or type(value) in (str, int, float, bool):  # The commonest come first, for speed.
        update(f"{value!r},".encode())
    elif isinstance(value, np.ndarray) and value.dtype != object:
        _feed_array(update, value)
    elif isinstance(value, list | tuple):
        update(f"[{len(value)}".encode())
        for part in value:
            _feed(update, part)
    else:
        _feed(update, _content(value))


def _feed_array(update: Callable[[Any], None], array: np.ndarray) -> None:
    if array.dtype.names:  # The padding between a record's fields may hold anything.
        _feed(update, [array[name] for name in array.dtype.names])
        return
    update(f"{array.dtype.str}{array.shape}".encode())
    update(np.ascontiguousarray(array).reshape(-1).view(np.uint8))


def _content(value: Any) -> object:
    """A value in simpler terms, which lead in the end to lists, arrays, numbers and text."""
    if isinstance(value, pd.DataFrame):
        return [value.index.to_numpy(), [(name, column.to_numpy()) for name, column in value.items()]]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, BaseModel):
        return [list(value), sorted(value.model_fields_set)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, shapely.Geometry):
        return value.wkb
    if isinstance(value, CRS):
        return value.srs
    if isinstance(value, bytes):
        return np.frombuffer(value, np.uint8)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    # A lambda or a nested function has "<" in its name. What it computes cannot be told from that name.
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, str | int | float | complex | date):
        return [type(value).__name__, repr(value)]
    raise TypeError(f"{type(value).__name__} has no fingerprint")


def fingerprint(*parts: object) -> str:
    """32 hexadecimal digits that differ if anything in the parts does."""
    digest = hashlib.sha256()
    _feed(digest.update, parts)
    return digest.hexdigest()[:32]


@cache
def code_version(*patterns: str) -> str:
    """The fingerprint of the package's files that match, so that no change of method serves an old result."""
    paths = [path for pattern in patterns for path in sorted(_PACKAGE.glob(pattern))]
    return fingerprint([path.read_bytes() for path in paths])
