"""The web map and the report in real Chromium, with no network."""

import io
import os
import shutil

import numpy as np
import pytest
from affine import Affine
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from pyproj import Transformer

import georisk
from tests.support.studies import CRS, at, write_raster, write_study
from tests.support.towns import write_hostile_town

pytestmark = [pytest.mark.renders, pytest.mark.slow]

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser(absent):
    program = (
        os.environ.get("GEORISK_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not program:
        absent("Chromium is absent: install chromium, or set GEORISK_CHROMIUM")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file. Any console error, script error or request for another file fails the test."""
    faults, context = [], browser.new_context(offline=True, viewport={"width": 1200, "height": 800})

    def open_page(path, size=None):
        page = context.new_page()
        page.set_viewport_size(size or page.viewport_size)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or faults.append(r.url)
        )
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert faults == []


def screen(page, crs, x, y):
    """Where Leaflet puts a place, by its longitude and latitude."""
    longitude, latitude = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    point = page.evaluate("at => georisk.latLngToContainerPoint(at)", [latitude, longitude])
    return point["x"], point["y"]


def picture(page):
    page.wait_for_function("!document.querySelector('.leaflet-tile:not(.leaflet-tile-loaded)')")
    page.wait_for_function(
        "[...document.querySelectorAll('.leaflet-tile')].every(tile => tile.style.opacity == 1)"
    )
    return np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB")).astype(int)


def facts(page):
    page.wait_for_selector(".facts")
    return dict(
        page.eval_on_selector_all(
            ".facts tr", "rows => rows.map(r => [...r.children].map(c => c.textContent))"
        )
    )


def test_the_picker_legend_opacity_and_click(visit, town):
    page = visit(town.folder / "map.html")
    expect(page.locator("#legend")).to_contain_text("over the USACE limit")
    page.select_option("#scenario", label="pool")
    expect(page.locator("#legend")).to_contain_text("2 to 3 m")
    page.fill("#opacity", "1")
    x, y = screen(page, CRS, *at(60, 100))
    assert list(picture(page)[y, x]) == [49, 130, 189]
    page.select_option("#quantity", label="Mortality of those exposed")
    expect(page.locator("#legend")).to_contain_text("1 to 2 %")
    page.mouse.click(*screen(page, CRS, *at(260, 100)))
    wanted = {"Ground level": "−0.75 m", "Depth, pool": "0.75 m", "Depth, breach": "dry", "Name": "East"}
    assert facts(page).items() >= (wanted | {"Individual risk a year": "1.5 × 10⁻⁴"}).items()
    expect(page.locator(".leaflet-control-scale")).to_be_visible()


def test_a_reach_has_a_popup(visit, town):
    page = visit(town.folder / "map.html")
    page.mouse.click(*screen(page, CRS, *at(300, 400)))
    assert facts(page).items() >= {"Name": "North", "Crest (m)": "3.00"}.items()


@pytest.mark.parametrize(
    ("crs", "west", "north"),
    [("EPSG:26915", 770_000, 3_350_000), ("EPSG:32632", 330_000, 6_680_000)],
    ids=["30N", "60N"],
)
def test_a_cell_lies_in_its_true_place(visit, tmp_path, crs, west, north):
    """On a 40 km grid at the edge of its zone, where an overlay stretched over its corners is far out."""
    heights, marks = np.ones((800, 800)), [(3, 4), (400, 390), (795, 790)]
    heights[tuple(np.array(marks).T)] = -5
    write_raster(tmp_path / "dem.tif", heights, crs=crs, transform=Affine(50, 0, west, 0, -50, north))
    page = visit(georisk.run(write_study(tmp_path, {"stage": 0})).folder / "map.html")
    page.fill("#opacity", "1")
    for row, column in marks:
        place = west + 50 * column + 25, north - 50 * row - 25
        longitude, latitude = Transformer.from_crs(crs, 4326, always_xy=True).transform(*place)
        page.evaluate(
            "at => void georisk.closePopup().setView(at, 16, {animate: false})", [latitude, longitude]
        )
        expect(page.locator(".facts")).to_have_count(0)
        rows, columns = np.nonzero((picture(page)[:, :900] == [8, 48, 107]).all(axis=2))
        x, y = screen(page, crs, *place)
        assert np.hypot(columns.mean() - x, rows.mean() - y) < 0.1 * np.sqrt(len(rows))
        page.mouse.click(x, y)
        assert facts(page)["Depth, s1"] == "5.00 m"


def test_the_demo_on_a_phone(visit, demo):
    page = visit(demo.folder / "map.html", {"width": 375, "height": 700})
    assert page.locator(".panel").bounding_box()["height"] < 300
    page.select_option("#scenario", label="river-breach")
    page.mouse.click(*screen(page, "EPSG:32615", 702_000, 3_053_000))
    assert "Depth, river-breach" in facts(page)
    for shown in (page, visit(demo.folder / "report.html", {"width": 375, "height": 700})):
        assert shown.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_report_leads_with_its_findings_and_prints(visit, town):
    page = visit(town.folder / "report.html")
    headings = page.locator("h2").all_text_contents()
    assert (headings[0], headings[-3:]) == ("Findings", ["Inputs", "Assumptions", "Warnings"])
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 1000).length") == 8
    assert page.pdf().startswith(b"%PDF")


def test_names_stay_text(visit, tmp_path):
    study, names = write_hostile_town(tmp_path)
    folder = georisk.run(study).folder
    page = visit(folder / "map.html")
    assert page.title() == names[0]
    assert page.locator("#scenario option").all_text_contents()[1:-1] == names
    assert page.locator(".place").first.text_content() == names[0]
    page.mouse.click(*screen(page, CRS, *at(60, 100)))
    assert facts(page)["Name"] == names[0]
    report = visit(folder / "report.html")
    assert report.locator("h3").all_text_contents()[: len(names)] == names
    assert page.evaluate("window.hacked") is report.evaluate("window.hacked") is None
