import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.studies import DATA, REPOSITORY


@pytest.mark.parametrize("name", ["tour", "vienna", pytest.param("new_orleans", marks=pytest.mark.realdata)])
def test_a_notebook_is_stored_clean_and_shows_tables_and_maps(tmp_path, monkeypatch, name):
    notebook = nbformat.read(REPOSITORY / "notebooks" / f"{name}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "gis_data").symlink_to(REPOSITORY / "gis_data")
    monkeypatch.setenv("GEORISK_DATA", str(DATA))
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(data.get("text/html", "") for data in shown)
    assert "<table" in pages
    assert ("<iframe" in pages) == (name != "vienna")
    assert any("image/png" in data for data in shown)
