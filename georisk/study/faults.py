"""Turns pydantic's errors about a study file into messages that name a place and a remedy."""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from georisk.core.diagnostics import suggest
from georisk.study.quantities import show
from georisk.study.schema import FORMAT, StudySpec
from georisk.study.values import FileSpec, Table

Location = tuple[int | str, ...]  # the keys and list indices that lead to a value, as pydantic gives them

# The lists whose tables a message points to by their names, and what it calls one of them.
NAMED_TABLES = {"scenarios": "scenario", "measures": "measure"}


class _StudyFault(NamedTuple):
    location: Location
    text: str


def table_type(annotation: Any) -> type[Table] | None:
    """The kind of table within a key's type, such as `list[BreachSpec]`, or None if it has none."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    for argument in get_args(annotation):
        if table := table_type(argument):
            return table
    return None


def _allowed_keys(location: Location) -> list[str]:
    table: type[Table] = StudySpec
    for key in location:
        if isinstance(key, str):
            table = table_type(table.model_fields[key].annotation) or FileSpec
    return list(table.model_fields)


def _describe_place(file: str, location: Location, contents: Mapping[str, Any]) -> str:
    """A place as a user would point to it: study.toml, scenario "west-end", breaches[1].width."""
    parts = [file]
    match location:
        case (str(list_key), int(index), *_) if list_key in NAMED_TABLES:
            table = contents[list_key][index]
            noun = NAMED_TABLES[list_key]
            name = table.get("name") if isinstance(table, dict) else None
            parts.append(f'{noun} "{name}"' if name else f"{noun} {index + 1}")
            location = location[2:]
    steps = [f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in location]
    if path := "".join(steps).lstrip("."):
        parts.append(path)
    return ", ".join(parts)


def _explain(error: Any) -> _StudyFault:
    """One of pydantic's errors in our words. An unknown or a missing key is a fault of its table."""
    location = error["loc"]
    table = location[:-1]
    kind = error["type"]
    value = show(error["input"])
    if kind == "extra_forbidden":
        key = location[-1]
        return _StudyFault(table, f'unknown key "{key}". {suggest(key, _allowed_keys(table))}')
    if kind == "missing":
        example = f", as format = {FORMAT}" if location == ("format",) else ""
        return _StudyFault(table, f'"{location[-1]}" is missing. Add it{example}.')

    if kind == "value_error":  # raised by a parser or a check of ours
        text = str(error["ctx"]["error"])
    elif location == ("format",):
        text = f"this georisk reads format {FORMAT}, not {value}. For a newer study, upgrade georisk."
    elif kind == "model_type":
        text = f"{value} is not a table. Put its keys under a [heading], or in {{ braces }}."
    elif kind == "list_type" and isinstance(error["input"], dict):
        heading = ".".join(key for key in location if isinstance(key, str))
        text = f"needs double brackets. Write [[{heading}]]."
    else:
        text = f"{value} will not do. {error['msg'].replace('Input', 'It', 1)}."
    return _StudyFault(location, text)


def _without_mistyped_as_missing(faults: list[_StudyFault]) -> list[_StudyFault]:
    """A mistyped key is one fault, and not both an unknown key and a missing one."""
    # A suggestion is the last name in quotes, and a missing key is the first.
    suggested = {(location, text.split('"')[-2]) for location, text in faults if "Did you mean" in text}

    def is_mistyped(fault: _StudyFault) -> bool:
        return "is missing" in fault.text and (fault.location, fault.text.split('"')[1]) in suggested

    return [fault for fault in faults if not is_mistyped(fault)]


def describe_faults(failure: ValidationError, contents: Mapping[str, Any], file: str) -> list[str]:
    """A message for each fault that pydantic found in `contents`, the parsed TOML of the study `file`."""
    faults = _without_mistyped_as_missing([_explain(error) for error in failure.errors()])
    return [f"{_describe_place(file, location, contents)}: {text}" for location, text in faults]
