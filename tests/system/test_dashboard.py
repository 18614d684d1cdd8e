"""The dashboard in headless Chromium, against the real services."""

import pytest
from playwright.sync_api import expect

from aerocell.e2.v1 import e2_pb2
from tests.cities import ORIGIN, building, geojson
from tests.nodes import Node, indication, setup
from tests.processes import POLICIES, wait_until

RED_PIXELS = """() => {
  const canvas = document.getElementById("map");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((value, n) => n % 4 === 0 && value > 240 && data[n + 1] < 110).length;
}"""

IS_PAINTED = """(across) => {
  const canvas = document.getElementById("map");
  const [x, y] = [across * canvas.width, canvas.height / 2];
  return canvas.getContext("2d").getImageData(x, y, 1, 1).data[3] > 0;
}"""


@pytest.mark.parametrize("with_buildings", [True, False])
def test_buildings_are_drawn_where_they_stand(lab, page, with_buildings):
    file = lab.folder / "town.geojson"
    file.write_bytes(geojson(building(20, -40, 180, 40, height=50)).content)
    xapp = lab.xapp(*["--buildings", file][: 2 * with_buildings]).ready()
    origin = e2_pb2.Origin(lat_deg=ORIGIN.lat_deg, lon_deg=ORIGIN.lon_deg)
    with Node(xapp.e2, setup(origin=origin)) as node:
        node.control()
        with page.expect_response("**/dashboard/buildings?*"):
            page.goto(xapp.url)
        expect(page.locator("#buildings-key")).to_be_visible(visible=with_buildings)
        # The O-RUs stand at 0, 200 and 400 m, so the building is left of the middle.
        wait_until(lambda: page.evaluate(IS_PAINTED, 0.33) == with_buildings)
        assert not page.evaluate(IS_PAINTED, 0.75)


@pytest.mark.slow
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
    expect(page.locator("#d-measured")).to_contain_text("Mbit/s")
    expect(page.locator("#counts")).to_contain_text("sub-bands")
    page.get_by_label("Unit").select_option("Mbit/s")
    page.get_by_label("Floor", exact=True).fill("900")
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#policy-status")).to_contain_text("not delivered")
    page.get_by_label("Unit").select_option("bit/s/Hz")
    page.get_by_label("Floor", exact=True).fill("1")
    page.get_by_label("Scheme").select_option("ba+fp")
    page.get_by_label("Floor", exact=True).press("Enter")
    expect(page.locator("#in-force")).to_have_text("in force: ba+fp, sqrt_gain combining")
    expect(page.locator("#policy-status")).to_contain_text("not delivered: uav-")
    assert len(xapp.http.get(POLICIES).json()) == 2
    wait_until(lambda: page.evaluate(RED_PIXELS) > 50)
    xapp.http.put(
        f"{POLICIES}/night", json={"scope": {"node_id": "du-1"}, "scheme": "ba+fp", "se_min": 1}
    )
    expect(page.locator("#policy-status")).to_contain_text("night overrides it")
    expect(page.locator("#policies")).to_contain_text("nightIn force; not delivered")
    expect(page.locator("#margins li").first).not_to_contain_text("●")
    xapp.http.delete(f"{POLICIES}/night")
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
        message.uavs[0].config.orus.append(0)
        node.send(indication=message)
        page.goto(xapp.url)
        page.get_by_label("needs a token").fill("read")
        page.get_by_role("button", name="Connect").click()
        page.locator("#uav").select_option(markup)
        expect(page.locator("#d-power")).to_contain_text("dBm")
        expect(page.get_by_role("button", name="Apply")).to_be_disabled()
        assert page.locator("img[src=x]").count() == 0


def test_a_node_that_refuses_gets_a_banner_and_shows_what_is_in_force(lab, page):
    xapp = lab.xapp().ready()
    with Node(xapp.e2) as node:
        page.goto(xapp.url)

        def refuses_until_shown():
            node.sequence += 1
            message = indication(node.sequence)
            message.uavs[0].config.CopyFrom(e2_pb2.UavConfig(orus=[1], power_dbm=10))
            node.send(indication=message)
            sequence = next(node.stream).control.sequence
            node.send(control_failure=e2_pb2.ControlFailure(sequence=sequence, cause="<b>no</b>"))
            return "its controls: <b>no</b>" in page.locator("#banner").inner_text()

        wait_until(refuses_until_shown)
        page.locator("#uav").select_option("uav-0")
        expect(page.locator("#d-power")).to_have_text("10.0 dBm")
        expect(page.locator("#d-orus")).to_have_text("ru-1")
        expect(page.locator("#d-measured")).to_have_text("none")
