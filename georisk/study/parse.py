"""From a study file's text to its checked contents, or to messages that a user can act on."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args

from pydantic import ValidationError

from georisk.core.diagnostics import Diagnostics, suggest
from georisk.core.errors import InputError
from georisk.study.model_names import ModelNames
from georisk.study.quantities import show
from georisk.study.schema import BASE, FORMAT, StudySpec
from georisk.study.spelling import resolved
from georisk.study.values import FileSpec, Table

Location = tuple[int | str, ...]
_NO_INPUTS = (
    "life",
    "solver",
    "output",
    "uncertainty",
    "measures",
    "economics",
    "budget",
    "resilience",
    "variants",
)
_BASIC = r'"(?:[^"\\\n]|\\.)*"'
_NO_PATH = r"(?s:\"{3}.*?\"{3}|'{3}.*?'{3})|'[^'\n]*'|#.*"
_STRINGS = re.compile(rf'{_NO_PATH}|\b(?:name|description|where) *= *(?!"{{3}}){_BASIC}|(?P<quoted>{_BASIC})')


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _keys_at(location: Location) -> list[str]:
    table: type[Table] = StudySpec
    for key in location:
        if isinstance(key, str):
            table = _table_in(table.model_fields[key].annotation) or FileSpec
    return list(table.model_fields)


def _place(location: Location, contents: Mapping[str, Any]) -> str:
    """As a user would point to it: scenario "west-end", breaches[1].width."""
    parts = []
    if location[:1] in (("scenarios",), ("measures",)) and len(location) > 1 and isinstance(location[1], int):
        table, noun = contents[str(location[0])][location[1]], str(location[0])[:-1]
        name = table.get("name") if isinstance(table, dict) else None
        parts.append(f'{noun} "{name}"' if name else f"{noun} {location[1] + 1}")
        location = location[2:]
    parts.append(
        "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in location).lstrip(".")
    )
    return "".join(f", {part}" for part in parts if part)


def _explain(error: Any) -> tuple[Location, str]:
    location, kind, value = error["loc"], error["type"], show(error["input"])
    if kind == "extra_forbidden":
        return location[
            :-1
        ], f'unknown key "{location[-1]}". {suggest(location[-1], _keys_at(location[:-1]))}'
    if kind == "missing":
        example = f", as format = {FORMAT}" if location == ("format",) else ""
        return location[:-1], f'"{location[-1]}" is missing. Add it{example}.'
    if kind == "value_error":
        return location, str(error["ctx"]["error"])
    if location == ("format",):
        return (
            location,
            f"this georisk reads format {FORMAT}, not {value}. For a newer study, upgrade georisk.",
        )
    if kind == "model_type":
        return location, f"{value} is not a table. Put its keys under a [heading], or in {{ braces }}."
    if kind == "list_type" and isinstance(error["input"], dict):
        heading = ".".join(key for key in location if isinstance(key, str))
        return location, f"needs double brackets. Write [[{heading}]]."
    return location, f"{value} will not do. {error['msg'].replace('Input', 'It', 1)}."


def _overlaid(base: dict[str, Any], changes: dict[str, Any], table: type[Table]) -> dict[str, Any]:
    """Tables merge key by key. A file, a list or a value is replaced whole."""
    found = base | changes
    for key in changes.keys() & base.keys() & table.model_fields.keys():
        inner = _table_in(table.model_fields[key].annotation)
        if inner not in (None, FileSpec) and isinstance(base[key], dict) and isinstance(changes[key], dict):
            found[key] = _overlaid(base[key], changes[key], inner or table)
    return found


def _without_faults(contents: dict[str, Any], models: ModelNames) -> StudySpec | None:
    """A study that serves only to find the faults of its files, or None if they cannot be read."""
    rest = {key: value for key, value in contents.items() if key not in _NO_INPUTS}
    try:
        return StudySpec.model_validate(rest, context=models)
    except ValidationError as failure:
        places = {error["loc"][:2] for error in failure.errors()}
    for place in places:
        if len(place) < 2 or place[0] != "scenarios":
            return None
        rest["scenarios"] = [*rest["scenarios"]]
        rest["scenarios"][place[1]] = {"name": f"faulty {place[1]}", "stage": -1e4}
    with suppress(ValidationError):
        return StudySpec.model_validate(rest, context=models)
    return None


def _windows_paths(text: str) -> str:
    """Doubles the lone backslashes in a quoted path, which TOML would take for escapes."""

    def mend(match: re.Match[str]) -> str:
        if not (match["quoted"] and re.search(r'\.[A-Za-z0-9]{2,10}"$', match["quoted"])):
            return match[0]
        if match[0].startswith('"\\\\') and re.search(r"[^\\]\\[^\\]", match[0]):  # \\server\share
            return match[0].replace("\\", "\\\\")
        return re.sub(
            r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})?', lambda m: m[0] if m[1] else "\\\\", match[0]
        )

    return _STRINGS.sub(mend, text)


def parse_study(
    text: str, file: str, variant: str | None, models: ModelNames, diagnostics: Diagnostics
) -> StudySpec:
    """The study, or one of its variants. All of them are checked either way.

    Where the faults leave the inputs readable they go to the diagnostics, and the faulty parts are set aside.
    """
    try:
        # No-break spaces come with text pasted from a page.
        contents = tomllib.loads(_windows_paths(text.replace("\xa0", " ")))
    except tomllib.TOMLDecodeError as error:
        hint = " In a Windows path, use / or single quotes." if "\\" in text else ""
        raise InputError(f"{file}: not valid TOML. {error}.{hint}") from None
    try:
        specs = {BASE: _validate(contents, file, models)}
    except InputError as error:
        if (rest := _without_faults(contents, models)) is None:
            error.warnings = [f"{file}: its files were not read. Mend it, and check again."]
            raise
        diagnostics.problems += error.problems
        return rest
    for own in specs[BASE].variants:
        tables = own.model_dump(exclude={"name", "description"}, exclude_defaults=True)

        specs[own.name] = _validate(
            _overlaid(contents, tables, StudySpec) | {"name": f"{contents['name']}: {own.name}"},
            f'{file}, variant "{own.name}"',
            models,
        )
    chosen = resolved(variant or BASE, specs)
    if chosen not in specs:
        raise InputError(f'{file}: there is no variant "{variant}". {suggest(variant or "", specs)}')
    return specs[chosen]


def _validate(contents: dict[str, Any], file: str, models: ModelNames) -> StudySpec:
    try:
        return StudySpec.model_validate(contents, context=models)
    except ValidationError as failure:
        found = [_explain(error) for error in failure.errors()]
    # A mistyped key is one fault, not an unknown key and a missing one.
    meant = {(place, text.split('"')[-2]) for place, text in found if "Did you mean" in text}
    kept = [
        (place, text)
        for place, text in found
        if not ("is missing" in text and (place, text.split('"')[1]) in meant)
    ]
    raise InputError(*(f"{file}{_place(place, contents)}: {text}" for place, text in kept))
