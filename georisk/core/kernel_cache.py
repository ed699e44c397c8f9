"""A digest of all that goes into a kernel's machine code, by which that code is kept on disk.

numba checks only the file that a kernel is written in. But the machine code also holds the kernels that it
calls in other files, and the constants and record types that it imports.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

_CONSTANTS = (int, float, complex, str, tuple, np.generic, np.dtype)


def _home(value: object) -> str | None:
    """The module that defines a kernel or a record type, or a module's own name. Otherwise None."""
    if isinstance(value, ModuleType):
        return value.__name__
    is_compiled = type(value).__module__.startswith("numba")
    is_record = isinstance(value, type) and issubclass(value, tuple)
    return getattr(value, "__module__", None) if is_compiled or is_record else None


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(_is_constant(part) for part in value)
    return isinstance(value, _CONSTANTS)


@cache
def source_digest(module_name: str) -> str:
    """A digest of a module's source and constants, and of each module here whose kernels it imports."""
    module = sys.modules[module_name]
    package = module_name.partition(".")[0]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    homes = set()
    for name, value in sorted(vars(module).items()):
        if name.startswith("__"):
            continue
        if isinstance(value, np.ndarray):
            digest.update(name.encode() + value.tobytes())
        elif _is_constant(value):
            digest.update(f"{name}={value!r}".encode())
        elif home := _home(value):
            homes.add(home)
    for home in sorted(homes - {module_name}):
        if home.partition(".")[0] == package:
            digest.update(source_digest(home).encode())
    return digest.hexdigest()[:12]
