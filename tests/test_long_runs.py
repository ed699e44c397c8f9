"""Reuse, and runs that are killed, starved of disk or started twice."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import georisk
from georisk.flood import jobs
from georisk.publish import folder as staging
from georisk.publish import publication
from tests.support.folders import file_contents, summary_numbers
from tests.support.runs import flood_key
from tests.support.towns import BREACH, POOL, write_town

OTHER = BREACH | {"name": "other", "breaches": [BREACH["breaches"][0] | {"width": 30}]}


@pytest.fixture
def solved(monkeypatch):
    """The final width of each breach that the solver is given."""
    widths, solve = [], jobs.solve
    monkeypatch.setattr(
        jobs, "solve", lambda p, *rest: widths.append(p.openings[0].gap.width) or solve(p, *rest)
    )
    return widths


def published(folder):
    return {path: data for path, data in file_contents(folder).items() if ".cache" not in path.parts}


@pytest.mark.slow
def test_only_what_changed_or_was_damaged_is_computed_again(tmp_path, solved):
    first = georisk.run(write_town(tmp_path, BREACH))
    depth = first.raster("depth", scenario="breach")
    (first.folder / "scenarios/breach/depth.tif").write_bytes(b"edited")
    changed = {"life": {"evacuation": 0.75}, "output": {"basemaps": False}}
    second = georisk.run(write_town(tmp_path, BREACH | {"probability": 0.1}, OTHER, **changed))
    assert solved == [20, 30]
    deaths = [own.summary["scenarios"]["breach"]["fatalities"] for own in (first, second)]
    assert deaths[1] == pytest.approx(deaths[0] / 2)
    np.testing.assert_array_equal(second.raster("depth", scenario="breach"), depth)

    for entry in (first.folder / ".cache").glob("*.npz"):
        assert all(values.dtype != object for values in np.load(entry, allow_pickle=False).values())
        data = bytearray(entry.read_bytes())
        data[len(data) // 3] ^= 1
        entry.write_bytes(data)
    third = georisk.run(write_town(tmp_path, BREACH))
    assert solved == [20, 30, 20]
    assert dict(summary_numbers(third.summary)) == dict(summary_numbers(first.summary))


@pytest.mark.slow
def test_the_key_follows_the_ground_and_the_solver(tmp_path, monkeypatch):
    def key(**tables):
        return flood_key(write_town(tmp_path, BREACH, **tables))

    keys = [key(), key(terrain={"manning": 0.05}), key(solver={"courant": 0.5})]
    keys.append(key(terrain={"dem": {"path": "dem.tif", "datum_offset": 0.01}}))
    assert key(life={"mortality": "jonkman"}, name="Renamed") == keys[0]
    monkeypatch.setattr(jobs, "code_version", lambda *_: "another solver")
    assert len({*keys, key()}) == 5


@pytest.mark.slow
@pytest.mark.parametrize("stop", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_stopped_run_keeps_the_last_results_and_its_floods(tmp_path, town, solved, monkeypatch, stop):
    def fail(*_):
        raise stop

    shutil.copytree(town.folder, results := tmp_path / "results")
    before, study = published(results), write_town(tmp_path, OTHER)
    with monkeypatch.context() as patch, pytest.raises(type(stop)):
        patch.setattr(publication, "write_layer", fail)
        georisk.run(study)
    assert (published(results), solved) == (before, [30])
    assert (list(georisk.run(study).summary["scenarios"]), solved) == (["other"], [30])


@pytest.mark.slow
def test_a_run_stopped_while_its_files_move_in_is_finished_by_the_next_reader(tmp_path, town, monkeypatch):
    shutil.copytree(town.folder, results := tmp_path / "results")
    move, moved = staging._move, []

    def some(*paths):
        if len(moved) == 5:
            raise KeyboardInterrupt
        moved.append(move(*paths))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(staging, "_move", some)
        georisk.run(write_town(tmp_path, POOL))
    assert not (results / "summary.json").exists()
    summary = georisk.load_results(results).summary
    assert list(summary["scenarios"]) == ["pool"]
    assert {path.relative_to(results).as_posix() for path in published(results)} == set(summary["files"])


def test_a_full_disk_is_called_by_its_name(tmp_path, monkeypatch, cli):
    def fail(*_):
        raise RuntimeError("Could not add feature to layer")

    full = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(publication, "write_geotiff", fail)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert "the disk is full" in cli("run", write_town(tmp_path, POOL))[0]


def test_a_second_run_into_one_folder_is_refused(tmp_path, cli):
    with staging._locked(tmp_path / "results", 0):
        code, _, errors = cli("run", write_town(tmp_path, POOL))
    assert (code, "another run is writing" in errors) == (2, True)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_at_random_and_run_again(tmp_path, town):
    """`python -m benchmarks.kills` does this to the demo."""
    study = write_town(tmp_path)
    delays = np.random.default_rng(11).uniform(0, 0.2, 2)
    # One kill comes soon after the first map is written, and the other among the figures.
    for stage, delay in zip(("terrain", "figures"), delays, strict=True):
        marker = tmp_path / "results/.cache/unfinished" / stage
        shutil.rmtree(marker, ignore_errors=True)
        with subprocess.Popen(
            [sys.executable, "-m", "georisk", "run", study], stdout=subprocess.DEVNULL
        ) as run:
            while not marker.exists() and run.poll() is None:
                time.sleep(0.02)
            time.sleep(delay)
            run.send_signal(signal.SIGKILL)
        assert run.returncode == -signal.SIGKILL
        assert marker.exists() and not (tmp_path / "results/summary.json").exists()
    again = georisk.run(study)
    assert dict(summary_numbers(again.summary)) == dict(summary_numbers(town.summary))
    assert again.summary["files"] == town.summary["files"]
    for name in filter(lambda name: name.endswith(".tif"), town.summary["files"]):
        assert (again.folder / name).read_bytes() == (town.folder / name).read_bytes()
