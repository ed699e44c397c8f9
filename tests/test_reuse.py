"""Work is used again where its inputs are the same, and nothing is carried over where they are not."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import georisk
from georisk.core.diagnostics import Diagnostics
from georisk.core.fingerprints import fingerprint
from georisk.core.workers import Workers
from georisk.risk.sampling import LatinHypercube, Sample
from georisk.study.distributions import Uncertain
from georisk.workflow import storms
from georisk.workflow.calculator import RiskCalculator
from tests.support.runs import deaths, decided, failures
from tests.support.towns import POOL, RARE_POOL, write_stormy_town, write_town

FEW_STATES = {"samples": 1000, "routing": "ipet"}


@pytest.fixture
def trees_run(monkeypatch):
    """A list that grows by one for each event tree that is computed."""
    plans = []
    run_tree = storms.run_tree

    def counted(plan, *arguments):
        plans.append(plan)
        return run_tree(plan, *arguments)

    monkeypatch.setattr(storms, "run_tree", counted)
    return plans


def stormy_model(folder, uncertainty=None, **hazard):
    folder.mkdir()
    path = write_stormy_town(
        folder, uncertainty or {"fragility": False, "surge_model": 0}, hazard=FEW_STATES | hazard
    )
    return georisk.load_study(path)._model


def test_a_measure_that_leaves_the_levees_alone_runs_no_tree(tmp_path, trees_run):
    measures = [
        {"name": "warnings", "evacuation": 0.75},
        {"name": "gate on the pool", "gate": {"failure_probability": 0.1, "scenarios": ["pool"]}},
        {"name": "stronger", "failure_factor": 0.5},
    ]
    uncertainty = {"fragility": False, "samples": 200}
    path = write_stormy_town(tmp_path, uncertainty, RARE_POOL, hazard=FEW_STATES, measures=measures)
    figures = {name: outlook.figures for name, outlook in decided(path).measures.items()}
    assert len(trees_run) == 2  # the study's, and the stronger levee's
    assert figures["warnings"]["expected_fatalities"] == pytest.approx(
        figures["base"]["expected_fatalities"] / 2
    )
    assert figures["stronger"]["failure_frequency"] < 0.6 * figures["base"]["failure_frequency"]


def test_trees_are_found_by_their_inputs_and_not_by_the_order_of_the_calls(tmp_path, trees_run):
    """The study runs a tree for each fractile too.

    A model that asks for fewer must still get the right one.
    """
    calculator = RiskCalculator(Workers(1), Diagnostics())
    study = calculator.assess_study(stormy_model(tmp_path / "study", {"fragility": True})).assessment
    assert len(trees_run) == 4

    same = stormy_model(tmp_path / "same")
    assert deaths(calculator.assess_measure("same", same)) == deaths(study)
    weakest = replace(same, system=same.system.at_fractile(2))
    # At the 95 % fractile the wall fails with a chance of 0.9 at 3 m, where its mean is 0.374.
    assert failures(calculator.assess_measure("weakest", weakest)) > 2 * failures(study)
    assert len(trees_run) == 4


@pytest.mark.parametrize("change", [{"seed": 1}, {"samples": 2000}, {"surge_error": "none"}], ids=str)
def test_another_setting_of_the_hazard_runs_another_tree(tmp_path, trees_run, change):
    calculator = RiskCalculator(Workers(1), Diagnostics())
    calculator.assess_study(stormy_model(tmp_path / "study"))
    calculator.assess_measure("changed", stormy_model(tmp_path / "changed", **change))
    assert len(trees_run) == 2


def test_a_run_inherits_no_warning_from_the_run_before(tmp_path):
    study = georisk.load_study(write_town(tmp_path, POOL, POOL | {"name": "low", "stage": -2.0}))
    warnings = list(study.warnings)
    partial_run = georisk.run(study, scenarios=["pool"])
    assert any("Only some scenarios" in text for text in partial_run.summary["warnings"])
    assert not any("Only some scenarios" in text for text in georisk.run(study).summary["warnings"])
    assert study.warnings == warnings


def test_two_distributions_of_one_name_and_one_mean_are_each_sampled():
    narrow = Uncertain.of(stats.uniform(0.4, 0.2))
    wide = Uncertain.of(stats.uniform(0.1, 0.8))
    hypercube = LatinHypercube(200, 0)
    samples = [Sample(hypercube, number) for number in range(200)]
    assert np.ptp([sample.value("evacuation", narrow) for sample in samples]) == pytest.approx(0.2, abs=0.01)
    assert np.ptp([sample.value("evacuation", wide) for sample in samples]) == pytest.approx(0.8, abs=0.01)


def scaled(factor, value):
    return factor * value


def test_a_fingerprint_reads_a_partial_and_refuses_a_closure():
    assert fingerprint(partial(scaled, 2.0)) == fingerprint(partial(scaled, 2.0))
    assert fingerprint(partial(scaled, 2.0)) != fingerprint(partial(scaled, 3.0))
    with pytest.raises(TypeError, match="no fingerprint"):
        fingerprint(lambda value: value)


def test_a_fingerprint_passes_over_the_padding_of_records():
    padded = np.dtype([("is_wall", bool), ("crest", float)], align=True)
    clean = np.zeros(3, padded)
    dirty = np.full(3 * padded.itemsize, 255, np.uint8).view(padded)
    dirty["is_wall"] = False
    dirty["crest"] = 0
    assert fingerprint(clean) == fingerprint(dirty)
    dirty["crest"][1] = 1
    assert fingerprint(clean) != fingerprint(dirty)
