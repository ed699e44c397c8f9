"""Looks for every file that a study names, so that all the missing ones are reported at once."""

from collections.abc import Iterator

from georisk.formats.files import Files
from georisk.study.scenarios import ScenarioSpec
from georisk.study.schema import StudySpec
from georisk.study.values import FileSpec, Table


def _files_in_value(value: object, key: str) -> Iterator[tuple[FileSpec, str]]:
    if isinstance(value, FileSpec):
        yield value, key
    elif isinstance(value, ScenarioSpec):
        yield from _files_in_table(value, f'scenario "{value.name}", ')
    elif isinstance(value, Table):
        yield from _files_in_table(value, f"{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from _files_in_value(item, key)


def _files_in_table(table: Table, prefix: str) -> Iterator[tuple[FileSpec, str]]:
    """Every file in a table or in those within it, with the key by which a message names it."""
    for key, value in table:
        yield from _files_in_value(value, prefix + key)


def find_named_files(spec: StudySpec, files: Files) -> None:
    """Keeps a problem in the diagnostics for each of the study's files that cannot be found."""
    for file, key in _files_in_table(spec, ""):
        with files.diagnostics.collecting():
            files.find(file, key)
