"""The demo in other forms is the same study. `python -m benchmarks.forms` runs each of them whole."""

import numpy as np
import pandas as pd
import pytest
import shapely

import georisk
from georisk.consequences.mortality import katrina_mortality
from georisk.core.diagnostics import Diagnostics
from georisk.formats.gauges.levels import read_record
from georisk.workflow.reading import read_inputs, read_study_file
from tests.support.forms import EXACT, RESAMPLED, rewrite


def read(study):
    """The study's inputs, and the levels of its river's record."""
    spec, files = read_study_file(study, None, None, Diagnostics())
    inputs = read_inputs(spec, study.name, files)
    files.diagnostics.raise_problems()
    return inputs, read_record(files.open(spec.hazard.water_levels[0].record, "record")).levels


@pytest.fixture(scope="module")
def clean(demo_study):
    return read(demo_study)


@pytest.mark.slow
@pytest.mark.parametrize("forms", EXACT, ids=", ".join)
def test_exact_forms_give_the_same_inputs(tmp_path, demo_study, clean, forms):
    clean, clean_river = clean
    found, river = read(rewrite(demo_study.parent, tmp_path / "copy", *forms))
    assert found.terrain.grid.bounds == clean.terrain.grid.bounds
    np.testing.assert_allclose(found.terrain.dem, clean.terrain.dem, atol=1e-6)
    assert (found.terrain.subbasin != clean.terrain.subbasin).sum() < 5  # centres that lie on a border
    np.testing.assert_allclose(found.population, clean.population, atol=1e-4)
    for name in ("subbasins", "reaches", "gates", "pumps", "gauges"):
        one, other = getattr(found, name), getattr(clean, name)
        pd.testing.assert_frame_equal(*(own.drop(columns="geometry") for own in (one, other)))
        assert shapely.hausdorff_distance(one.geometry, other.geometry).max() < 1e-5
    pd.testing.assert_frame_equal(found.exposure.items, clean.exposure.items, atol=1e-5)
    np.testing.assert_allclose(found.exposure.curves, clean.exposure.curves, atol=1e-9)
    pd.testing.assert_series_equal(river, clean_river)
    lakes = [own.scenarios[0].water.gaps[0].outside_level for own in (found, clean)]
    np.testing.assert_allclose(*((lake.times, lake.values) for lake in lakes))
    assert found.fragility.keys() == clean.fragility.keys()
    for key, curve in clean.fragility.items():
        for name, values in vars(curve).items():
            assert vars(found.fragility[key])[name] == pytest.approx(values)


def sea_level_pool(inputs):
    depth = np.where(inputs.terrain.inside, np.fmax(-inputs.terrain.dem, 0), 0)
    deaths = (inputs.population * katrina_mortality(depth, 0 * depth)).sum()
    return depth.sum() * inputs.terrain.grid.cell_area, deaths, inputs.population.sum()


@pytest.mark.slow
@pytest.mark.parametrize("forms", RESAMPLED, ids="".join)
def test_a_resampled_dem_gives_the_same_pool(tmp_path, demo_study, clean, forms):
    clean, _ = clean
    found, _ = read(rewrite(demo_study.parent, tmp_path / "copy", *forms))
    assert sea_level_pool(found) == pytest.approx(sea_level_pool(clean), rel=0.01)
    places = [own.scenarios[0].water.gaps[0].point for own in (found, clean)]
    assert shapely.distance(*places) < 0.01


def test_a_windows_path_from_another_machine_is_found_beside_the_study(tmp_path):
    from tests.support.towns import POOL, write_town

    study = write_town(tmp_path, POOL, description="one\\ntwo.txt")
    text = study.read_text().replace('"dem.tif"', r'"C:\Users\new\dem.tif"').replace("one\\\\n", "one\\n")
    study.write_text(text.replace('"people.gpkg"', r'"\\server\gis\people.gpkg"'))
    loaded = georisk.load_study(study)
    assert r"C:\Users\new\dem.tif: is not there, so dem.tif was read." in loaded.warnings
    assert loaded._model.inputs.spec.description == "one\ntwo.txt"
