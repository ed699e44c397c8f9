"""Reads and runs the repository's notebooks."""

import nbformat
from nbclient import NotebookClient

from tests.support.paths import REPOSITORY

PATIENCE = 1200  # s for one cell, which may compile the kernels and run the demo


def read_notebook(name):
    """A notebook as it is stored."""
    return nbformat.read(REPOSITORY / "notebooks" / f"{name}.ipynb", as_version=4)


def run_notebook(name, folder):
    """The notebook after a run in `folder`. A cell that fails has the error as its output."""
    folder.mkdir(parents=True, exist_ok=True)
    resources = {"metadata": {"path": folder}}
    return NotebookClient(
        read_notebook(name), timeout=PATIENCE, resources=resources, allow_errors=True
    ).execute()
