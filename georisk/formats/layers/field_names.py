"""Matches the names of a layer's fields, which a shapefile cuts short and writers spell in any case."""

from collections.abc import Iterable

SHAPEFILE_NAME_LENGTH = 10  # letters


def cut_short(name: str) -> str:
    """A field's name as a shapefile holds it."""
    return name[:SHAPEFILE_NAME_LENGTH]


def second_cut_short(name: str) -> str:
    """The name that a shapefile gives to the second of two fields that would be cut alike."""
    return f"{name[: SHAPEFILE_NAME_LENGTH - 2]}_1"


def fields_named(columns: Iterable[str], names: Iterable[str]) -> list[str]:
    """The columns with one of these names, in any letter case, and whole or as a shapefile cuts it."""
    whole_names = {name.lower() for name in names}
    spellings = whole_names | {cut_short(name) for name in whole_names}
    return [column for column in columns if column.lower() in spellings]
