"""A real Dask scheduler and two worker processes, on loopback."""

import os
import socket
import threading

import pytest
from distributed import Client, LocalCluster

import georisk
from georisk.core.cache import Cache
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import open_workers
from georisk.workflow.calculator import RiskCalculator
from tests.support.coasts import SIX_STORMS, write_coast
from tests.support.folders import summary_numbers
from tests.support.towns import BREACH, write_town

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning:distributed")]


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


def test_surges_and_samples_are_the_same_on_a_cluster(tmp_path, cluster):
    path = write_coast(tmp_path, 30, 10_000, {"plan": SIX_STORMS, "simulate": 6}, samples=1000)
    path.write_text(path.read_text() + "uncertainty = { samples = 400, surge_model = 0 }\n")
    study, found = georisk.load_study(path), []
    for address in (None, cluster.scheduler_address):
        with open_workers(1, address, Cache()) as workers:
            calculator = RiskCalculator(workers, Diagnostics())
            found.append(calculator.with_uncertainty(calculator.assess_study(study._model).assessment))
    assert found[0].total.totals == found[1].total.totals
    assert found[0].uncertainty.tables.keys() == found[1].uncertainty.tables.keys()
    assert all(
        table.equals(found[1].uncertainty.tables[name]) for name, table in found[0].uncertainty.tables.items()
    )


def test_floods_are_the_same_though_a_worker_is_killed(tmp_path, cluster, cli):
    breaches = [
        BREACH
        | {"name": str(width), "duration": "6 h", "breaches": [BREACH["breaches"][0] | {"width": width}]}
        for width in (10, 20, 30, 40)
    ]
    study = write_town(tmp_path, *breaches, solver={"stop_when_settled": False})
    killed, done = [], threading.Event()

    def kill_a_busy_worker():
        with Client(cluster, set_as_default=False) as client:
            while not (killed or done.wait(0.005)):
                for worker in cluster.workers.values():
                    if not killed and any(
                        "_call" in key for key in client.processing().get(worker.worker_address, ())
                    ):
                        os.kill(worker.pid, 9)
                        killed.append(worker.pid)

    (killer := threading.Thread(target=kill_a_busy_worker)).start()
    code, _, _ = cli("run", study, "--scheduler", cluster.scheduler_address, "--out", tmp_path / "spread")
    done.set()
    killer.join()
    assert (code, len(killed)) == (0, 1)
    spread, local = georisk.load_results(tmp_path / "spread"), georisk.run(study)
    assert dict(summary_numbers(spread.summary)) == dict(summary_numbers(local.summary))
    assert (spread.raster("individual_risk") == local.raster("individual_risk")).all()


def test_an_unreachable_scheduler(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("georisk.core.workers.PATIENCE", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # It is never listened on.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        code, _, errors = cli("run", write_town(tmp_path), "--scheduler", address)
    assert (code, f"{address}: no Dask scheduler answers" in errors) == (2, True)
    assert not (tmp_path / "results").exists()
