"""Array aliases, and the decorators that compile kernels."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from georisk.core.kernel_cache import source_digest

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])


def as_floats(values: ArrayLike) -> FloatArray:
    """A caller's array as floats, with NaN where it is masked. Single precision stays single."""
    array: Any = np.ma.asarray(values)
    return np.asarray((array if array.dtype == np.float32 else array.astype(float)).filled(np.nan))


def divided(part: ArrayLike, whole: ArrayLike) -> FloatArray:
    """The quotient, or 0 where the whole is not above 0."""
    return np.divide(part, np.where(np.greater(whole, 0), whole, np.inf))


def _keyed(function: Function) -> Function:
    """numba names a function's cache files by its qualified name, so the digest of its source goes there."""
    options = crc32(Path(__file__).read_bytes())  # the decorators below shape the machine code too
    function.__qualname__ += f"_{source_digest(function.__module__)}{options:08x}"
    return function


def kernel(function: Function) -> Function:
    """Compile a function, keep the machine code on disk, and let other threads run beside it."""
    return njit(cache=True, nogil=True, error_model="numpy")(_keyed(function))


def parallel_kernel(function: Function) -> Function:
    """A kernel whose `prange` loop is shared among threads."""
    return njit(cache=True, nogil=True, parallel=True)(_keyed(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. Without reference counts, threads share no counter to fight over."""
    return njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True)(function)


def inlined(function: Function) -> Function:
    """An inner kernel that is always merged into its caller."""
    return njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, forceinline=True)(function)
