import os
import sys

import pytest
from filelock import FileLock

# The tests share two cores, where a thread that spins while it waits takes one from the other process.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_WAIT_POLICY="PASSIVE")


# Each of two processes starts by compiling other kernels, which both then find on disk.
FIRST = [
    "solver",
    "event_tree",
    "crests",
    "uncertainty",
    "published_cases",
    "browser",
    "flood_sampling",  # The notebooks come later, or they would wait for the browser's tests to run the demo.
    "storage_and_init",
    "storm_invariants",
    "notebooks",
]


def pytest_collection_modifyitems(items):
    order = {f"test_{name}": place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


def pytest_runtest_setup(item):
    from tests.support.paths import DATA

    if item.get_closest_marker("realdata") and not DATA.is_dir():
        pytest.skip("the public data folder is absent; set GEORISK_DATA")


@pytest.fixture(scope="session")
def absent():
    """Skips a test that lacks a program, unless this is a machine that must have it."""
    return pytest.fail if os.environ.get("GEORISK_REQUIRE_PROGRAMS") else pytest.skip


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line, and returns its exit code, stdout and stderr."""
    from georisk.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["georisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def shared(tmp_path_factory, worker_id):
    """A folder that all of a run's processes see."""
    base = tmp_path_factory.getbasetemp()
    return base if worker_id == "master" else base.parent


def run_once(study, data, out):
    import georisk

    with FileLock(f"{out}.lock"):
        if (out / "summary.json").exists():
            return georisk.load_results(out)
        return georisk.run(georisk.load_study(study, data), out)


@pytest.fixture(scope="session")
def demo_study(shared):
    from georisk.demo import write_demo

    with FileLock(shared / "writing.lock"):
        return write_demo(shared / "demo")


@pytest.fixture(scope="session")
def demo(demo_study, shared):
    return run_once(demo_study, None, shared / "demo" / "results")


@pytest.fixture(scope="session")
def new_orleans(shared):
    from tests.support.paths import DATA, REPOSITORY

    return run_once(REPOSITORY / "gis_data" / "new_orleans", DATA / "new_orleans", shared / "new_orleans")


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    import georisk
    from tests.support.towns import write_town

    return georisk.run(write_town(tmp_path_factory.mktemp("town")))


@pytest.fixture
def opened(tmp_path):
    from georisk.formats.files import Files
    from georisk.study.values import FileSpec

    def write_and_open(text, study_datum=None, **keys):
        (tmp_path / "gauge.txt").write_text(text, encoding="utf-8")
        return Files([tmp_path], datum=study_datum).open(FileSpec(path="gauge.txt", **keys), "record")

    return write_and_open
