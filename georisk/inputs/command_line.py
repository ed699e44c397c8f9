"""Files named on the command line, with `--set` for what a study file would say of them."""

import csv
import os
import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from georisk.core.diagnostics import suggest
from georisk.core.errors import InputError
from georisk.formats.files import Files, InputFile
from georisk.formats.remote import is_url
from georisk.study.values import FileSpec


def _field_names(value: str) -> str | list[str]:
    """One name, or a list as in a study file. A shell may have taken the quotes off its names."""
    if not (value.startswith("[") and value.endswith("]")):
        return value
    listed = next(csv.reader([value[1:-1].replace("'", '"')], skipinitialspace=True))
    return [name.strip() for name in listed if name.strip()]


def open_options(
    paths: dict[str, list[Path]], settings: list[str]
) -> tuple[dict[str, list[InputFile]], Files]:
    """Each option's files. A setting reads NAME.KEY=VALUE, as in dem.unit=ft or levees.fields.crest=TOP."""
    keys: dict[str, dict[str, Any]] = {name: {} for name in paths}
    known = [key for key in FileSpec.model_fields if key != "path"]
    for setting in settings:
        target, _, value = setting.partition("=")
        name, key, role = [*target.split(".", 2), "", ""][:3]
        if name not in keys or key not in known or not value or (key == "fields") != bool(role):
            hint = (
                suggest(name, keys) if name not in keys else suggest(key, known) if key not in known else ""
            )
            raise InputError(
                f"--set {setting}: write it as dem.unit=ft or levees.fields.crest=TOP. {hint}".strip()
            )
        keys[name][key] = keys[name].get(key, {}) | {role: _field_names(value)} if role else value
    files, opened = Files([Path()], hashed=False), {name: list[InputFile]() for name in paths}
    for name, path in ((name, path) for name, listed in paths.items() for path in listed):
        with files.diagnostics.collecting():
            given = re.sub(r"(?i)^(https?:/)", r"\1/", path.as_posix())  # A Path has lost one of the slashes.
            if not (is_url(given) or os.path.exists(path)):  # noqa: PTH110  As in `Files.find`.
                raise InputError(f"{path}: no such file, for --{name}. Mend the path.")
            try:
                spec = FileSpec(path=given, **keys[name])
            except ValidationError as error:
                raise InputError(
                    f"--set {name}: {error.errors()[0]['msg'].removeprefix('Value error, ')}"
                ) from None
            opened[name].append(files.open(spec, f"the {name} (with --set {name}.KEY=VALUE)"))
    files.diagnostics.raise_problems()
    return opened, files


def as_study_input(file: InputFile, folder: Path) -> dict[str, Any]:
    """How a study in `folder` names the file."""
    path, home = file.path.resolve(), folder.resolve()
    # Folders that share only the root are unlikely to be moved together.
    if path.parts[:2] == home.parts[:2]:
        path = Path(os.path.relpath(path, home))
    return file.spec.model_dump(exclude_defaults=True) | {"path": file.url or path.as_posix()}
