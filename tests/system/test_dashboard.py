"""The dashboard in headless Chromium, against the real services."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.nodes import Node, indication, setup
from tests.processes import POLICIES, wait_until

expect.set_options(timeout=30_000)

RED_PIXELS = """() => {
  const canvas = document.getElementById("map");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((value, n) => n % 4 === 0 && value > 240 && data[n + 1] < 110).length;
}"""


@pytest.fixture
def page():
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=browser).new_page(), []
        page.on("pageerror", errors.append)
        page.on(
            "request", lambda request: "//127.0.0.1:" in request.url or errors.append(request.url)
        )
        yield page
    assert errors == []


def test_a_visitor_switches_the_scheme_and_sees_uavs_turn_red(lab, page):
    store = lab.redis()
    xapp, rapp = lab.xapp("--redis-url", store.url), lab.rapp("--redis-url", store.url)
    emulator = lab.emulator(xapp.e2, rapp.url, uavs=48)
    page.goto(xapp.ready().url)
    expect(page.locator("#link-csi")).to_contain_text("s old")
    expect(page.locator("#coverage-key")).to_be_visible()
    expect(page.locator("#at-floor")).to_have_text("100")

    page.locator("#map").press("ArrowRight")
    expect(page.locator("#d-orus")).to_contain_text("ru-")
    page.get_by_label("Scheme").select_option("ba+fp")
    page.get_by_label("Floor, bit/s/Hz").press("Enter")
    expect(page.locator("#in-force")).to_have_text("in force: ba+fp, sqrt_gain combining")
    expect(page.locator("#policy-status")).to_contain_text("not being delivered")
    assert len(xapp.http.get(POLICIES).json()) == 2
    wait_until(lambda: page.evaluate(RED_PIXELS) > 50)
    page.get_by_role("button", name="Withdraw").click()
    expect(page.locator("#in-force")).to_have_text("in force: joint, central combining")

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    store.kill()
    expect(page.locator("#link-redis")).to_have_text("Redis down")
    emulator.stop()
    expect(page.get_by_role("alert")).to_contain_text("No E2 node")
    xapp.kill()
    expect(page.get_by_role("alert")).to_contain_text("connection to the xApp is lost")


def test_it_asks_for_the_token_and_shows_ids_as_text(lab, page):
    markup, xapp = (
        "<img src=x onerror=alert(1)>",
        lab.xapp("--token", "write", "--read-token", "read").ready(),
    )
    with Node(
        xapp.e2, setup(markup, period_ms=60_000), [("authorization", "Bearer write")]
    ) as node:
        message = indication(1)
        message.uavs[0].id = markup
        node.send(indication=message)
        page.goto(xapp.url)
        page.get_by_label("needs a token").fill("read")
        page.get_by_role("button", name="Connect").click()
        page.locator("#uav").select_option(markup)
        expect(page.locator("#d-power")).to_contain_text("dBm")
        expect(page.get_by_role("button", name="Apply")).to_be_disabled()
        assert page.locator("img[src=x]").count() == 0
