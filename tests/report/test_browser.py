"""The page in a real browser. `.ci/run` installs one."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from synthetic import frame, low_rank

pytestmark = [
    pytest.mark.xdist_group("browser"),
    pytest.mark.filterwarnings("ignore::hdout.HdoutWarning"),
]

BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
MARKUP = "</script><img src=x><b>&lt;$$p$$"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not (path or os.environ.get("CI")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a report. Any error on the console, or request beyond its own file, fails the test."""
    tab, faults = browser.new_page(timezone_id="Asia/Tokyo", offline=True), []
    tab.on("console", lambda line: line.type == "error" and faults.append(line.text))
    tab.on("pageerror", faults.append)

    def visit(report):
        own = report.path.as_uri(), "data:"
        tab.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        tab.goto(own[0])
        tab.wait_for_selector("body[data-ready]")
        return tab

    yield visit
    tab.close()
    assert not faults


def x_range(tab, chart):
    return tab.evaluate(f"document.getElementById('{chart}').layout.xaxis.range")


def test_choosing_an_event_shows_its_sensors_and_the_score_zooms(write, visit, plant):
    healthy, today = (table.rename(columns={"s1": MARKUP}) for table in plant)
    tab = visit(write(healthy, today, title=MARKUP))
    shown = tab.locator("#details article:visible")
    expect(shown.locator("h4").first).to_contain_text(MARKUP)
    expect(tab.locator("#map .ytick").nth(1)).to_have_text(MARKUP)
    assert (tab.title(), tab.locator("img").count()) == (MARKUP, 0)

    tab.locator("#choices tr", has_text="dropout").click()
    expect(shown.locator("h4")).to_have_text(["s4"])
    expect(shown.locator(".chart .scatterlayer .js-line").first).to_be_attached()
    observed = shown.locator(".chart").evaluate("c => c.data.find(t => t.name == 'observed').y")
    np.testing.assert_allclose(np.array(observed, float), today.s4[370:460], atol=0.05)

    tab.locator("#main").scroll_into_view_if_needed()
    box = tab.locator("#main .nsewdrag").first.bounding_box()
    tab.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 50)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50, steps=3)
    tab.mouse.up()
    tab.wait_for_function(
        "() => document.getElementById('map').layout.xaxis.range[1] < '2031-04-02 05'"
    )
    start, end = x_range(tab, "main")
    assert "2031-04-02 00:5" < start < "2031-04-02 01:1" < "2031-04-02 03:5" < end
    assert x_range(tab, "map") == [start, end]

    tab.set_viewport_size({"width": 360, "height": 700})
    tab.wait_for_function("() => document.documentElement.scrollWidth <= 360")


def test_choosing_an_outlier_shows_its_columns(write, visit):
    rows = frame(low_rank(0, 330, 6)).rename(columns={"s4": MARKUP})
    rows.iloc[310, 2] += 30
    rows.iloc[320, 4] += 9
    tab = visit(write(rows[:300], rows[300:], random_state=0))
    column = tab.locator("#details article:visible td").first
    expect(column).to_have_text("s2")
    tab.locator("#main").scroll_into_view_if_needed()
    tab.locator("#main .scatterlayer .trace").last.locator(".point").nth(1).click(force=True)
    expect(column).to_have_text(MARKUP)
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.wait_for_function("() => document.documentElement.scrollWidth <= 360")
