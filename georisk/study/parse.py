"""From a study file's text to its checked contents, with its variants laid over it."""

from typing import Any

from pydantic import ValidationError

from georisk.core.diagnostics import Diagnostics, suggest
from georisk.core.errors import InputError
from georisk.study.faults import describe_faults, table_type
from georisk.study.model_names import ModelNames
from georisk.study.schema import BASE, StudySpec, VariantSpec
from georisk.study.spelling import resolved
from georisk.study.toml_text import load_toml
from georisk.study.values import FileSpec, Table

# A fault in these tables does not stop the study's files from being read and checked.
_TABLES_NOT_NEEDED_TO_READ = (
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
_DRY_STAGE = -1e4  # m, below any ground


def parse_study(
    text: str, file: str, variant: str | None, models: ModelNames, diagnostics: Diagnostics
) -> StudySpec:
    """The study, or one of its variants. All of them are checked either way.

    Where the faults leave the inputs readable, they go to the diagnostics and the faulty parts are set aside,
    so that the user also hears of the faults in the files. Any others are raised.

    Args:
        text: The study file's text.
        file: Its name, for messages.
        variant: The name of the variant that is wanted, or None for the study as it stands.
        models: The names by which the study may choose its physical models.
        diagnostics: Where the faults are kept that are not raised.
    """
    contents = load_toml(text, file)
    try:
        base = _validate(contents, file, models)
    except InputError as error:
        readable_part = _readable_part(contents, models)
        if readable_part is None:
            error.warnings = [f"{file}: its files were not read. Mend it, and check again."]
            raise
        diagnostics.problems += error.problems
        return readable_part

    studies = {BASE: base}
    for changes in base.variants:
        label = f'{file}, variant "{changes.name}"'
        studies[changes.name] = _validate(_variant_contents(contents, changes), label, models)
    chosen = resolved(variant or BASE, studies)
    if chosen not in studies:
        raise InputError(f'{file}: there is no variant "{variant}". {suggest(variant or "", studies)}')
    return studies[chosen]


def _validate(contents: dict[str, Any], file: str, models: ModelNames) -> StudySpec:
    try:
        return StudySpec.model_validate(contents, context=models)
    except ValidationError as failure:
        messages = describe_faults(failure, contents, file)
    raise InputError(*messages)


def _variant_contents(contents: dict[str, Any], variant: VariantSpec) -> dict[str, Any]:
    changes = variant.model_dump(exclude={"name", "description"}, exclude_defaults=True)
    return _overlaid(contents, changes, StudySpec) | {"name": f"{contents['name']}: {variant.name}"}


def _overlaid(base: dict[str, Any], changes: dict[str, Any], table: type[Table]) -> dict[str, Any]:
    """A table's keys with changes laid over them.

    The tables within it merge key by key. A file, a list or a value is replaced whole.
    """
    merged = base | changes
    for key in changes.keys() & base.keys() & table.model_fields.keys():
        inner_table = table_type(table.model_fields[key].annotation)
        if inner_table is None or inner_table is FileSpec:
            continue
        if isinstance(base[key], dict) and isinstance(changes[key], dict):
            merged[key] = _overlaid(base[key], changes[key], inner_table)
    return merged


def _readable_part(contents: dict[str, Any], models: ModelNames) -> StudySpec | None:
    """A faulty study cut down to what is sound, or None if its files cannot be read.

    It serves only to find the faults of those files. A dry pool stands in for each faulty scenario.
    """
    needed = {key: value for key, value in contents.items() if key not in _TABLES_NOT_NEEDED_TO_READ}
    try:
        return StudySpec.model_validate(needed, context=models)
    except ValidationError as failure:
        locations = [error["loc"] for error in failure.errors()]
    if any(len(location) < 2 or location[0] != "scenarios" for location in locations):
        return None
    needed["scenarios"] = list(needed["scenarios"])
    for _, index, *_ in locations:
        needed["scenarios"][index] = {"name": f"faulty {index}", "stage": _DRY_STAGE}
    try:
        return StudySpec.model_validate(needed, context=models)
    except ValidationError:
        return None
