"""Compiles the solver in a second process, while a first demo compiles the rest."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SMALL_FLOOD = """
from georisk.flood import simulate_flood
simulate_flood([[0.0] * 8] * 8, dem_cell_size=1, cell_size=2, duration=1, inflows={(1, 1): [(0, 1)]})
"""


@contextmanager
def solver_compiling() -> Iterator[None]:
    """The machine code is on disk by the end of the block. If not, the run compiles it as usual."""
    with subprocess.Popen([sys.executable, "-P", "-c", _SMALL_FLOOD], stderr=subprocess.DEVNULL) as child:
        try:
            yield
        except BaseException:
            child.kill()
            raise
