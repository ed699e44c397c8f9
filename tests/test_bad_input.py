"""Each fault exits with 2, names its cause, and leaves the earlier results as they were."""

import shutil

import numpy as np
import pytest
import shapely

import georisk
from tests.support.folders import file_contents
from tests.support.studies import at, write_layer, write_raster
from tests.support.towns import BREACH, POOL, ground, write_town

pytestmark = pytest.mark.renders


def breach(**changes):
    return BREACH | {"breaches": [BREACH["breaches"][0] | changes]}


def far_layer(folder):
    return write_layer(folder / "far.gpkg", [shapely.box(9e4, 9e4, 1e5, 1e5)], population=[5])


FAULTS = {
    "missing file": (
        lambda f: write_town(f, breach(outside_level="lake.csv")),
        ["lake.csv", "no such file", "--data"],
    ),
    "mistyped key": (
        lambda f: write_town(f, life={"evacuaton": 0.9}),
        ["evacuaton", 'Did you mean "evacuation"'],
    ),
    "layer misses": (
        lambda f: write_town(f, layers={"population": far_layer(f)}),
        ["far.gpkg", "misses the DEM", "crs"],
    ),
    "breach outside": (
        lambda f: write_town(f, breach(at=at(-5000, 200))),
        ['"breach"', "5,000 m outside the study area"],
    ),
    "probability": (
        lambda f: write_town(f, POOL | {"probability": 300}),
        ['"pool"', "300 is not between", "1/300"],
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_leave_results_untouched(tmp_path, town, cli, fault):
    shutil.copytree(town.folder, tmp_path / "results")
    before = file_contents(tmp_path / "results")
    write, words = FAULTS[fault]
    study = write(tmp_path)
    for command in ("run", "check"):
        code, _, errors = cli(command, study)
        assert code == 2
        assert [word for word in words if word not in errors] == []
    assert file_contents(tmp_path / "results") == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (BREACH | {"duration": 48}, 'duration: 48 has no unit. Write it as "48 h"'),
        (breach(width="3 kg"), r'breaches\[1\].width: "kg" is not a unit of length'),
        (breach(width="9**9**9 m"), "is not a unit of length"),
        (breach(width="1,5 m"), "is not a length"),
        (breach(width=1500), "with all that it joins, is 1000 m long"),
        (breach(lonlat=[3, 45]), "has both at and lonlat"),
        (breach(invert=3, crest=1), "above its crest"),
        (breach(start="2 h"), "starts at 2 h"),
        (breach(outside_level=[["2 h", 1], ["1 h", 2]]), "Times must rise"),
        (breach(outside_level={"path": "x.csv", "units": "ft"}), 'Did you mean "unit"'),
        (BREACH | {"stage": 1}, "different kinds of flood"),
        (BREACH | {"rain": 25}, "25 m/s is no rain"),
        (BREACH | {"pumps": True}, "Add layers.pumps"),
        (BREACH | {"overtopping": [{"reach": "Sea wal", "outside_level": 4}]}, 'Did you mean "Sea wall"'),
        (BREACH | {"inflows": [{"at": at(900, 0), "discharge": 1}]}, "inflow 1: .* outside the study area"),
        (BREACH | {"edges": [{"line": [at(300, 100), at(300, 300)]}]}, "does not run along the edge"),
        ({"stage": {"Wets": 1}}, 'no subbasin "Wets". Did you mean "West"'),
        ({"probability": 0.1}, "has no water"),
        (POOL | {"probability": "1/0"}, "is not a fraction"),
    ],
)
def test_scenario_faults(tmp_path, scenario, message):
    with pytest.raises(georisk.InputError, match=message):
        georisk.load_study(write_town(tmp_path, scenario))


def test_all_problems_are_reported_at_once(tmp_path):
    study = write_town(
        tmp_path, breach(at=at(0, 9000)), {"stage": {"x": 1}}, layers={"population": far_layer(tmp_path)}
    )
    with pytest.raises(georisk.InputError) as caught:
        georisk.load_study(study)
    assert len(caught.value.problems) == 3


def test_a_mistyped_required_key_is_one_problem(tmp_path):
    study = write_town(tmp_path)
    study.write_text(study.read_text().replace('"width"', '"widht"'))
    with pytest.raises(georisk.InputError) as caught:
        georisk.load_study(study)
    assert caught.value.problems == [
        'study.toml, scenario "breach", breaches[1]: unknown key "widht". Did you mean "width"?'
    ]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"id": ["A", "A"], "crest": [3, 4]}, 'more than one reach has the id "A"'),
        ({"id": ["A", "B"], "crest": ["3", "high"]}, 'reach "B": crest is "high"'),
        ({"type": ["levee", "fence"]}, 'feature 2: type is "fence"'),
    ],
)
def test_faults_in_a_layer_name_the_feature(tmp_path, fields, message):
    lines = [shapely.LineString([(0, y), (600, y)]) for y in (0, 400)]
    study = write_town(tmp_path, POOL, layers={"reaches": write_layer(tmp_path / "r.gpkg", lines, **fields)})
    with pytest.raises(georisk.InputError, match=f"r.gpkg.*{message}"):
        georisk.load_study(study)


def test_a_crest_that_seems_to_be_feet_is_flagged(tmp_path):
    reaches = write_layer(
        tmp_path / "r.gpkg", [shapely.LineString([(0, 0), (0, 400)])], id=["L-07"], crest=[17.5]
    )
    (warning,) = georisk.load_study(write_town(tmp_path, POOL, layers={"reaches": reaches})).warnings
    assert warning.startswith('r.gpkg, reach "L-07": crest 17.5 m stands 20 m above')


@pytest.mark.parametrize("damage", ["truncated", "text", "no crs", "empty"])
def test_a_broken_dem(tmp_path, damage):
    study, dem = write_town(tmp_path), tmp_path / "dem.tif"
    if damage in ("truncated", "text"):
        dem.write_bytes(dem.read_bytes()[:2000] if damage == "truncated" else b"heights")
    else:
        write_raster(dem, ground(), crs=None) if damage == "no crs" else write_raster(dem, np.nan * ground())
    with pytest.raises(georisk.InputError, match=r"dem\.tif|misses the DEM"):
        georisk.load_study(study)


def test_a_newer_format_and_broken_toml(tmp_path):
    study = write_town(tmp_path, format=2)
    with pytest.raises(georisk.InputError, match="upgrade georisk"):
        georisk.load_study(study)
    study.write_text('name = "x')
    with pytest.raises(georisk.InputError, match="not valid TOML"):
        georisk.load_study(study)


def test_a_users_own_files_are_never_overwritten(tmp_path, cli):
    study = write_town(tmp_path, POOL)
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "report.html").write_text("mine")
    code, _, errors = cli("run", study)
    assert (code, (tmp_path / "results" / "report.html").read_text()) == (2, "mine")
    assert "--out" in errors
    before = file_contents(tmp_path)
    assert cli("demo", tmp_path)[0] == 2
    assert file_contents(tmp_path) == before
