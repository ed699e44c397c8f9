"""The notebooks run from their first cell to their last."""

import shutil

import pytest

from tests.support.notebooks import read_notebook, run_notebook
from tests.support.paths import DATA, REPOSITORY

pytestmark = [pytest.mark.slow, pytest.mark.renders]


@pytest.mark.parametrize("name", ["tour", "vienna", pytest.param("new_orleans", marks=pytest.mark.realdata)])
def test_a_notebook_is_stored_clean_and_shows_tables_and_maps(tmp_path, monkeypatch, request, name):
    assert not any(cell.get("outputs") for cell in read_notebook(name).cells)
    if name == "new_orleans":
        # It starts from the floods of an earlier run, which other tests need too.
        shutil.copytree(request.getfixturevalue("new_orleans").folder, tmp_path / "notebooks" / "results")
    if name == "tour":
        notebook = request.getfixturevalue("tour")
    else:
        (tmp_path / "gis_data").symlink_to(REPOSITORY / "gis_data")
        monkeypatch.setenv("GEORISK_DATA", str(DATA))
        notebook = run_notebook(name, tmp_path / "notebooks")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    errors = ["\n".join(output["traceback"]) for output in outputs if output["output_type"] == "error"]
    assert not errors, errors[0]
    shown = [output.get("data", {}) for output in outputs]
    pages = "".join(data.get("text/html", "") for data in shown)
    assert "<table" in pages
    assert ("<iframe" in pages) == (name != "vienna")
    assert any("image/png" in data for data in shown)
