import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.paths import DATA, REPOSITORY


@pytest.mark.parametrize("name", ["tour", "vienna", pytest.param("new_orleans", marks=pytest.mark.realdata)])
def test_a_notebook_is_stored_clean_and_shows_tables_and_maps(tmp_path, monkeypatch, request, name):
    notebook = nbformat.read(REPOSITORY / "notebooks" / f"{name}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    (tmp_path / "notebooks").mkdir()
    if earlier := {"tour": ("demo", "georisk-demo"), "new_orleans": ("new_orleans", ".")}.get(name):
        # With an earlier run's floods, which other tests need too.
        folder = tmp_path / "notebooks" / earlier[1] / "results"
        shutil.copytree(request.getfixturevalue(earlier[0]).folder, folder)
    (tmp_path / "gis_data").symlink_to(REPOSITORY / "gis_data")
    monkeypatch.setenv("GEORISK_DATA", str(DATA))
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(data.get("text/html", "") for data in shown)
    assert "<table" in pages
    assert ("<iframe" in pages) == (name != "vienna")
    assert any("image/png" in data for data in shown)
