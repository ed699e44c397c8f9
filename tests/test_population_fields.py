"""People given in several fields, as the National Structure Inventory gives them."""

import pytest
import shapely

import georisk
from tests.support.studies import write_layer, write_raster
from tests.support.towns import POOL, ground, write_town

HOMES = [shapely.Point(105, 105), shapely.Point(305, 205)]
PEOPLE = {"pop2amu65": [3, 40], "pop2amo65": [1, 20], "pop2pmu65": [100, 200], "pop2pmo65": [400, 800]}
AT_NIGHT, BY_DAY = 64, 1500


def loaded(folder, fields, **people):
    layer = {"path": write_layer(folder / "nsi.gpkg", HOMES, **(people or PEOPLE)), "fields": fields}
    return georisk.load_study(write_town(folder, POOL, layers={"population": layer}))


def total(study):
    return study._model.inputs.population.sum()


@pytest.mark.parametrize(
    "given", [["pop2pmu65", "POP2PMO65"], "pop2pmu65 + pop2pmo65", "pop2pmu65+pop2pmo65"]
)
def test_the_population_may_be_a_sum(tmp_path, given):
    assert total(loaded(tmp_path, {"population": given})) == BY_DAY


@pytest.mark.parametrize(
    ("given", "people"),
    [("65+", 3), ("a+b", 30), (["65+", "a+b"], 33), ("population + 65+", 303), (["population"], 300)],
)
def test_a_plus_sign_may_belong_to_a_name(tmp_path, given, people):
    fields = {"65+": [1, 2], "a+b": [10, 20], "population": [100, 200]}
    assert total(loaded(tmp_path, {"population": given}, **fields)) == people


def test_an_empty_part_of_a_sum_leaves_the_rest(tmp_path):
    study = loaded(tmp_path, {"population": ["young", "old"]}, young=[3, 4], old=[None, 2])
    assert total(study) == 9
    assert '1 features have no "old"' in " ".join(study.warnings)


def test_two_spellings_of_one_field_are_not_added(tmp_path):
    with pytest.raises(georisk.InputError, match="counts a field twice"):
        loaded(tmp_path, {"population": ["pop a", "pop_a"]}, pop_a=[3, 4])


@pytest.mark.parametrize(("first", "people"), [([1, 2], 10), ([1, 9500], 19507)])
def test_a_code_is_judged_among_all_the_fields_of_a_sum(tmp_path, first, people):
    study = loaded(tmp_path, {"population": ["a", "b", "c"]}, a=first, b=[3, 4], c=[0, 9999])
    assert total(study) == people
    assert ("code for a missing value" in " ".join(study.warnings)) == (people == 10)


def test_the_structure_inventory_is_read_by_night_unless_it_has_a_population(tmp_path):
    study = loaded(tmp_path, {})
    assert total(study) == AT_NIGHT
    assert "at night, pop2amu65 + pop2amo65" in " ".join(study.assumptions)
    assert total(loaded(tmp_path, {}, **PEOPLE, population=[1, 1])) == 2


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"id": ["a", "b"]}, "only population may be the sum"),
        ({"population": []}, "empty list"),
        ({"population": ["pop2amu65", "pop2amo56"]}, 'nsi.gpkg: has no field "pop2amo56"'),
        ({"population": ["pop2amu65", "Pop2amu65"]}, "counts a field twice"),
    ],
)
def test_a_bad_sum_is_explained(tmp_path, fields, words):
    with pytest.raises(georisk.InputError, match=words):
        loaded(tmp_path, fields)


@pytest.mark.parametrize(
    ("settings", "people"),
    [
        ((), AT_NIGHT),
        (("--set", "population.fields.population=pop2pmu65 + pop2pmo65"), BY_DAY),
        (("--set", 'population.fields.population=["pop2pmu65","pop2pmo65"]'), BY_DAY),
        (("--set", "population.fields.population=[pop2pmu65, pop2pmo65]"), BY_DAY),
    ],
)
def test_init_names_the_sum(tmp_path, cli, settings, people):
    write_raster(tmp_path / "dem.tif", ground())
    write_layer(tmp_path / "nsi.gpkg", HOMES, **PEOPLE)
    files = "--dem", tmp_path / "dem.tif", "--population", tmp_path / "nsi.gpkg"
    code, _, errors = cli("init", tmp_path / "new", *files, *settings)
    assert code == 0
    assert ("at night" in errors) == (not settings)
    assert total(georisk.load_study(tmp_path / "new")) == people
