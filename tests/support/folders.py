"""Compares the results of two runs."""

import re
from collections.abc import Iterator
from typing import Any


def summary_numbers(value: Any, key: str = "") -> Iterator[tuple[str, float]]:
    """Each number of a summary with its dotted key, but for timings and the solver's own rounding."""
    if isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from summary_numbers(part, f"{key}.{name}")
    elif isinstance(value, int | float) and not re.search(r"seconds|mass_error|threads", key):
        yield key[1:], value


def file_contents(folder):
    """The bytes of every file under a folder, by its path."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
