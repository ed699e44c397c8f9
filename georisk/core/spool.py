"""Arrays that wait on disk, so that memory does not grow with their number."""

import tempfile
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np


class Spool:
    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def keep(self, values: np.ndarray) -> Callable[[slice], np.ndarray]:
        """Returns what reads a part of the flat array back."""
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  It lasts as long as the spool.
            weakref.finalize(self, self._file.close)
        file, kind, length = self._file, values.dtype, len(values)
        start = file.seek(0, 2)
        file.write(values.tobytes())

        def read(part: slice) -> np.ndarray:
            first, end, _ = part.indices(length)
            file.seek(start + first * kind.itemsize)
            return np.frombuffer(file.read((end - first) * kind.itemsize), kind)

        return read
