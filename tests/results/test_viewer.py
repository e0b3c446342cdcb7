"""The report in a headless Chromium, used as a person would use it."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scenes import with_box

from lestereo_gpu import Camera, match
from lestereo_gpu.results.products import Products
from lestereo_gpu.results.report import layers
from lestereo_gpu.results.report.page import report_bytes

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
HEIGHT, WIDTH = 90, 140
*PAIR, TRUTH = with_box(HEIGHT, WIDTH, (70, 25, 110, 65), far=5, near=17)

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="it needs Chromium")
expect.set_options(timeout=60_000)  # only to end a hang


@pytest.fixture(scope="module")
def result():
    mask = np.ones(TRUTH.shape, bool)
    mask[70:80, 30:40] = False
    return match(*PAIR, calibration=Camera(200, 0.1), mask_left=mask)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def show(browser, tmp_path):
    """Opens report.html, which must fetch nothing and report no error."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("console", faults.append)
    page.on("request", lambda one: one.url.startswith(("data:", "file:")) or faults.append(one))

    def opened():
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("[aria-pressed=true]")).to_have_text("Disparity")
        return page

    yield opened
    page.close()
    assert not faults


def on_screen(page, x, y):
    page.evaluate("new Promise(requestAnimationFrame)")
    box = page.locator("#sheet").bounding_box()
    return box["x"] + (x + 0.5) * box["width"] / WIDTH, box["y"] + (y + 0.5) * box[
        "height"
    ] / HEIGHT


def numbers_in(page, name):
    return [
        float(word) for word in re.findall(r"[0-9][0-9.]*", page.inner_text(name).replace(",", ""))
    ]


@pytest.mark.parametrize("max_pixels", [10**6, 4000], ids=["whole", "every second pixel"])
def test_the_values_under_the_cursor_hold_after_zooming_and_moving(
    result, show, tmp_path, monkeypatch, max_pixels
):
    monkeypatch.setattr(layers, "_MAX_PIXELS", max_pixels)
    result.save_report(tmp_path / "report.html")
    page = show()
    before = on_screen(page, 90, 40)
    page.mouse.move(*before)
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(100)
    page.mouse.down()
    page.mouse.move(before[0] - 60, before[1] + 30)
    page.mouse.up()
    assert on_screen(page, 90, 40) == pytest.approx((before[0] - 60, before[1] + 30), abs=3)
    assert (
        page.locator("#sheet").bounding_box()["height"]
        > 1.5 * page.locator("#stage").bounding_box()["height"]
    )
    for x, y in ((90, 40), (116, 30)):
        page.mouse.move(*on_screen(page, x, y))
        expected = (
            x,
            y,
            *(one[y, x] for one in (result.disparity, result.depth(), result.confidence)),
        )
        assert numbers_in(page, "#values") == pytest.approx(expected, abs=0.006)
    page.click("#reset")
    page.mouse.move(*on_screen(page, 34, 74))
    expect(page.locator("#values")).to_contain_text("no photograph")


def test_two_clicks_give_a_distance(result, show, tmp_path):
    result.save_report(tmp_path / "report.html")
    page, points = show(), result.points()
    for x, y in ((90, 40), (30, 10)):
        page.mouse.click(*on_screen(page, x, y))
    length = np.linalg.norm(points[40, 90] - points[10, 30])
    assert numbers_in(page, "#distance")[0] == pytest.approx(length, rel=1e-3)
    expect(page.locator("#marks circle")).to_have_count(2)


def test_each_layer_shows_and_the_cloud_follows_its_slider(result, show, tmp_path):
    result.save_report(tmp_path / "report.html", truth=TRUTH)
    page, seen = show(), {}
    for button in page.locator("#layers button").all():
        button.click()
        expect(button).to_have_attribute("aria-pressed", "true")
        seen[button.inner_text()] = page.locator("#stage").screenshot()
    assert seen.keys() >= {"Left", "Right", "Depth", "Normals", "Confidence", "Errors, all", "3D"}
    assert len(set(seen.values())) == len(seen)
    expect(page.locator("#count")).to_contain_text("points")
    assert numbers_in(page, "#count")[0] == len(result.cloud(keep_all_points=False))
    page.locator("#least").fill("95")
    expect(page.locator("#count")).to_contain_text("0.95")
    sure = np.count_nonzero(result.valid & (np.rint(result.confidence * 100) >= 95))
    assert numbers_in(page, "#count")[0] == pytest.approx(sure, rel=0.01)
    assert page.locator("#stage").screenshot() != seen["3D"]


def test_names_stay_text_and_no_camera_gives_no_metres(show, tmp_path):
    name = "<img src=x onerror=alert(1)><" + "/script>$style"
    result = match(*PAIR)
    (tmp_path / "report.html").write_bytes(report_bytes(Products(result), {"left": name}))
    page = show()
    expect(page.locator("body")).to_contain_text(name)
    for x, y in ((90, 40), (30, 40)):
        page.mouse.click(*on_screen(page, x, y))
    expect(page.locator("#distance")).to_have_text("distance 60.0 px; metres need a calibration")
    assert "depth" not in page.inner_text("#values")
