"""What has been released keeps working. Add to the files in released/, and never change or remove a line."""

import inspect
import shutil
from importlib import import_module
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import typer

import georisk
from georisk.cli import app
from georisk.study.schema import StudySpec
from georisk.study.values import FileSpec, Table
from tests.support.folders import summary_numbers

RELEASED = Path(__file__).parent / "released"


def test_stored_results_open_whole():
    results = georisk.load_results(RELEASED / "format_1" / "results")
    assert results.summary["scenarios"]["pool"]["volume_m3"] == pytest.approx(80_000 * 3.25)
    for path in map(Path, results.summary["files"]):
        assert (results.folder / path).is_file()
        if path.suffix == ".csv":
            assert len(results.table(path.stem))
        elif path.suffix == ".tif":
            assert results.raster(path.with_suffix("").as_posix()).shape == (40, 60)
    assert list(results.layer("reaches")["id"]) == ["Sea wall", "North"]
    assert "<table" in results._repr_html_() and "<iframe" in results.map()._repr_html_()


def corrected_chances():
    """The correction: a flood's chance is no longer its rate, which passes 1 where storms are frequent.

    Storms come at random, so the chance of one or more that flood is 1 - exp(-rate). The two storms breach
    the wall with chances of 0.1 and 0.25, which floods both subbasins. The named breach floods the west.
    """
    storms = 1 - np.exp(-(0.05 * 0.1 + 0.01 * 0.25))
    either = 1 - (1 - storms) * (1 - 1 / 100)
    return {
        "sources.storms.flood_probability": storms,
        "subbasins.East.flood_probability": storms,
        "subbasins.West.flood_probability": either,
        "risk.flood_probability": either,
    }


def test_a_stored_study_runs_over_its_results_and_gives_them_again(tmp_path):
    folder = shutil.copytree(RELEASED / "format_1", tmp_path / "study")
    old = georisk.load_results(RELEASED / "format_1" / "results")
    new = georisk.run(folder)
    before, after = dict(summary_numbers(old.summary)), dict(summary_numbers(new.summary))
    kept = {key: value for key, value in before.items() if "solver" not in key and "_curve" not in key}
    kept |= corrected_chances()
    assert {key: after.get(key) for key in kept} == pytest.approx(kept, rel=1e-3, abs=1e-9)
    assert set(old.summary["files"]) <= set(new.summary["files"])
    for name in (Path(path).stem for path in old.summary["files"] if path.endswith(".csv")):
        assert set(old.table(name)) <= set(new.table(name))
    np.testing.assert_allclose(new.raster("individual_risk"), old.raster("individual_risk"), 1e-3, 1e-9)


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "*" if parameter.kind == parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({where}: {parameter.name}{default})"


def python_names():
    for package in ("georisk", "georisk.consequences", "georisk.flood", "georisk.terrain"):
        for name in import_module(package).__all__:
            value = getattr(import_module(package), name)
            yield f"{package}.{name}"
            if inspect.isfunction(value):
                yield from parameters(f"{package}.{name}", value)
    for kind in (georisk.Study, georisk.Results):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            yield from parameters(f"{kind.__name__}.{name}", method) if name[0] != "_" else ()
    yield from (f"Flood.{name}" for name in import_module("georisk.flood").Flood.__dataclass_fields__)


def study_keys(table, prefix):
    def tables(annotation):
        if isinstance(annotation, type) and issubclass(annotation, Table):
            return [annotation]
        return [found for part in get_args(annotation) for found in tables(part)]

    for name, field in table.model_fields.items():
        yield f"{prefix}{name}"
        for inner in set(tables(field.annotation)) - {FileSpec}:
            yield from study_keys(inner, f"{prefix}{name}.")


def interface():
    commands = typer.main.get_command(app).commands
    flags = (f"georisk {name} {p.opts[0]}" for name, command in commands.items() for p in command.params)
    return {*python_names(), *flags, *study_keys(StudySpec, "key "), *study_keys(FileSpec, "file key ")}


def test_every_released_name_argument_flag_and_key_is_still_there():
    released, now = set((RELEASED / "interface.txt").read_text().splitlines()), interface()
    assert sorted(released - now) == []
    functions = {line.partition("(")[0] for line in released if "(" in line}
    required = [line for line in now - released if line.partition("(")[0] in functions and "=" not in line]
    assert required == []
