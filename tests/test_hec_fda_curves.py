"""HEC-FDA's occupancy types, against calculations by hand. Every building has 3 ft of water on its floor."""

import numpy as np
import pytest
import shapely

import georisk
from georisk.formats.files import Files
from georisk.inputs.damage_curves import read_damage_curves
from georisk.study.consequences import DamageSpec
from tests.support.runs import assessed
from tests.support.studies import write_layer
from tests.support.towns import write_town

# A bar stands for a tab. At 3 ft a home loses 40 % and its contents 25 %, a shop 15 % and its contents 60 %.
TYPES = """Occ_Name|Occ_Description|Cat_Name|Parameter|Start_Data|
Home|One storey, no cellar|RES|Stage|-1|0|4|
Home|||S |0|10|50|
Home|||SN|1|2|3|
Home|||Stage|0|1.5|6|
Home|||C |0|20|35|
Home|||CL|4|5|6|
Home|||Struct|N||0.5||T||30|20|N|100|12|| |-901||| |-901|||
Shop|"Big box|COM|Stage|0|8|
Shop|||STL|0|30|
Shop|||S |0|40|
Shop|||STU|5|90|
Shop|||Stage|0|5|
Shop|||C |0|100|
Shop|||Struct|N||0.5||N||15||T|150|10|7| |-901|||
Shed||RES|Stage|0|6|
Shed|||S |0|80|
"""
IN_MONEY = "Pump||PUB|Stage|0|4|\nPump|||S$|0|80|\nPump|||C|0|9000|\n"


def read(folder, text=TYPES, delimiter="\t", **keys):
    (folder / "types.txt").write_text(text.replace("|", delimiter))
    return read_damage_curves(DamageSpec(curves={"path": "types.txt", **keys}), Files([folder]))


def share(curves, occupancy, part, depth=3 * 0.3048):
    return np.interp(depth, *curves.find(occupancy, part, "here"))


def load(folder, occupancies, text=TYPES, damage=None, **fields):
    (folder / "types.txt").write_text(text.replace("|", "\t"))
    places = [shapely.Point(100, 50 + 20 * n) for n in range(len(occupancies))]
    fields |= {"occupancy": occupancies, "value": 1000, "floor_height": 2.5 - 3 * 0.3048}
    layers = {"buildings": write_layer(folder / "buildings.gpkg", places, **fields)}
    damage = {"curves": "types.txt"} | (damage or {})
    path = write_town(folder, {"stage": 0.0, "probability": 0.1}, layers=layers, damage=damage)
    return georisk.load_study(path)


def damage_of(study):
    return assessed(study).scenarios["damage"][0]


def has(diagnostics, *phrases):
    return any(all(phrase in note for phrase in phrases) for note in diagnostics)


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [
        (TYPES, "\t"),
        (TYPES.lower().replace("_", " ").replace("|\n", "\n\n"), "\t"),
        (TYPES.replace("1.5", "1,5").replace("0.5", "0,5"), ";"),
        (TYPES.replace("One storey, no cellar", '"One storey, no cellar"').replace("|50|", "|50%|"), ","),
    ],
    ids=["exported", "typed", "semicolons", "commas"],
)
def test_each_curve_takes_its_own_depths_and_no_row_of_uncertainty(tmp_path, text, delimiter):
    curves = read(tmp_path, text, delimiter)
    shares = [share(curves, name, part) for name in ("home", "shop") for part in ("structure", "contents")]
    assert shares == pytest.approx([0.4, 0.25, 0.15, 0.6])
    diagnostics = curves.files.diagnostics
    assert not diagnostics.warnings
    assert has(diagnostics.assumptions, "taken as ft") and has(diagnostics.assumptions, "most likely")
    assert has(diagnostics.assumptions, "Struct rows", "not used")


def test_the_study_may_give_another_unit(tmp_path):
    curves = read(tmp_path, unit="m")
    assert share(curves, "home", "structure", depth=3) == pytest.approx(0.4)
    assert not curves.files.diagnostics.warnings


def test_the_ratio_gives_contents_to_buildings_without_a_value_for_them(tmp_path):
    study = load(tmp_path, ["home", "shop", "shed"])
    assert damage_of(study) == pytest.approx((400 + 1000 * 0.25) + (150 + 1500 * 0.6) + 400)
    assert has(study.assumptions, "2 buildings give no contents_value", "2,500 in all")
    assert not has(study.warnings, "contents")


def test_a_given_contents_value_is_kept(tmp_path):
    occupancies = ["shop", "shop", "shop", "home", "home", "shed"]
    study = load(tmp_path, occupancies, contents_value=[200, 0, np.nan, 500, 1000, 300])
    structures = 3 * 150 + 2 * 400 + 400
    assert damage_of(study) == pytest.approx(structures + (200 + 1500) * 0.6 + (500 + 1000) * 0.25)
    assert has(study.assumptions, "4 buildings keep", "1,700", "5,000")
    assert has(study.warnings, 'contents_value of 0, which was kept: "2".')
    assert has(study.warnings, 'used: "4".', "share of the structure's value")
    assert has(study.warnings, '"Shed"', "no C row")


def test_the_ratio_goes_with_the_contents_curve(tmp_path):
    study = load(tmp_path, ["store"], damage={"occupancies": {"store": ["home", "shop"]}})
    assert damage_of(study) == pytest.approx(400 + 1500 * 0.6)


def test_a_missing_ratio_and_one_like_a_fraction_are_warned_of(tmp_path):
    study = load(tmp_path, ["home", "shop"], TYPES.replace("N|100|", " |-901|").replace("|150|", "|1.5|"))
    assert damage_of(study) == pytest.approx(400 + 150 + 15 * 0.6)
    assert has(study.warnings, '"Home"', "no content-to-structure ratio")
    assert has(study.warnings, '"Shop"', "read as 1.5 %")


def test_contents_never_take_the_structures_curve(tmp_path):
    lines = TYPES.splitlines()
    assert share(read(tmp_path, "\n".join([lines[0], *lines[-2:]])), "shed", "contents") == 0


@pytest.mark.parametrize("rows", [IN_MONEY, "Pump||PUB|Stage|0|4|\nPump|||S|0|9000|\nPump|||C$|0|80|\n"])
def test_damage_in_money_is_refused_only_where_it_is_needed(tmp_path, rows):
    curves = read(tmp_path, TYPES + rows)
    assert share(curves, "home", "structure") == pytest.approx(0.4)
    assert has(curves.files.diagnostics.warnings, '"Pump" is in money')
    for part in ("structure", "contents"):
        with pytest.raises(georisk.InputError, match=r'"Pump" in types\.txt gives its damage in money'):
            share(curves, "pump", part)


def test_other_sections_and_other_property_are_named_and_not_read(tmp_path):
    before = "Cat_Name|Cat_Description|Cost_Factor\nRES||1\nCOM||1.2\nStruc_Name|Occ_Name|Struc_Val\n1|Home|9"
    after = "Shed|||O|0|10\nShed|||A|0|20\n\nSD_Name||Plan\nWithout||2030\n||SStage|900|901\n||S|0|5000\n"
    curves = read(tmp_path, f"{before}\n{TYPES}{after}")
    assert share(curves, "shed", "structure") == pytest.approx(0.4)
    diagnostics = curves.files.diagnostics
    assert has(diagnostics.assumptions, "not its damage categories, structures, stage-damage curves")
    assert has(diagnostics.warnings, 'category "COM"', "1.2 was not applied")
    assert has(diagnostics.warnings, '"other" property of "Shed"') and has(
        diagnostics.warnings, 'vehicles of "Shed"'
    )
    assert len(diagnostics.warnings) == 3


@pytest.mark.parametrize(
    ("rows", "expected", "words"),
    [
        ("Barn|||S|0|60\n", 0.3, 'takes the depths of "Shed" in line 16'),
        ("Barn|||Stage|0|6\nBarn|||S|0|0.6\n", 0.003, "never passes 0.6 %"),
        ("Barn|||Stage|0|9\nBarn|||Stage|0|6\nBarn|||S|0|60\n", 0.3, "no row of damage below"),
        ("Barn|||Stage|0|0|6\nBarn|||S|0|0|60\n", 0.3, "depth 0 twice, and it was read once"),
        ("From the survey\nBarn|||Stage|0|6\nBarn|||S|0|60\n", 0.3, "were not read: 18."),
    ],
)
def test_doubtful_rows_are_warned_of(tmp_path, rows, expected, words):
    curves = read(tmp_path, TYPES + rows)
    assert share(curves, "barn", "structure") == pytest.approx(expected)
    assert has(curves.files.diagnostics.warnings, words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0|10|50", "0|10", 'line 3, occupancy "Home": its "S" row has 2 values'),
        ("0|10|50", "0||50", "has an empty cell"),
        ("0|10|50", "0|ten|50", 'has "ten"'),
        ("0|10|50", "0|10|500", "damage of 500. Give a percent"),
        ("0|10|50", "0|-901|50", "damage of -901"),
        ("-1|0|4", "-901|0|4", "code for a missing value"),
        ("-1|0|4", "0|0|4", "depth 0 twice, with damages of 0 and 10"),
        ("-1|0|4", "1|0|4", "has 0 after 1"),
        ("RES|Stage|-1", "RES|ON|-1", "Put a Stage row above it"),
        ("|SN|", "|SD|", 'Parameter is "SD"'),
        ("|SN|", "|S|", 'second "S" row, after that of line 3'),
        ("Home|||SN", "|||SN", "line 4: has no Occ_Name"),
        ("Struct|N||0.5||T", "Struct|N||0.5|T", '"T" in cell 4'),
        ("N|100|", "N|-5|", "value of -5"),
        ("|Start_Data|", "|Start_Data||Notes", 'column "notes" after Start_Data'),
        ("Parameter|Start_Data", "Start_Data|Parameter", 'column "parameter" after Start_Data'),
        ("|Start_Data", "|Data", 'no column "Start_Data"'),
        ("Home|||S |0|10|50|", "Home|||S |", "has no S row"),
    ],
)
def test_bad_files_are_explained(tmp_path, old, new, words):
    with pytest.raises(georisk.InputError) as caught:
        share(read(tmp_path, TYPES.replace(old, new)), "home", "structure")
    assert "types.txt" in str(caught.value) and words in str(caught.value)


def test_a_plain_table_may_name_its_columns_alike(tmp_path):
    text = "occ_name|parameter|depth_ft|structure\nhome|x|0|0\nhome|x|6|0.5\n"
    curves = read(tmp_path, text, fields={"occupancy": "occ_name"})
    assert share(curves, "home", "structure") == pytest.approx(0.25)


def test_a_plain_curve_beside_them_still_serves_its_own_contents(tmp_path):
    (tmp_path / "types.txt").write_text(TYPES.replace("|", "\t"))
    (tmp_path / "plain.csv").write_text("occupancy,depth_ft,structure\nbarn,0,0\nbarn,10,0.5\n")
    spec = DamageSpec(curves=["types.txt", "plain.csv"], occupancies={"mill": ["barn", "Hom"]})
    curves = read_damage_curves(spec, Files([tmp_path]))
    assert share(curves, "barn", "contents") == pytest.approx(0.15)
    assert share(curves, "Home", "contents") == pytest.approx(0.25)
    with pytest.raises(georisk.InputError, match="no contents curve"):
        share(curves, "mill", "contents")
