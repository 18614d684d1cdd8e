"""What an operator does on the dashboard, in Chromium, against a real xApp."""

import itertools
import json
import re
import subprocess
import threading
import time

import pytest
from playwright.sync_api import expect

from tests.nodes import Node, setup
from tests.processes import POLICIES, ROOT, wait_until

pytestmark = pytest.mark.slow

TOKEN = {"authorization": "Bearer write"}
LABELS = """(id) => new Promise((resolve) => {
  const context = document.getElementById(id).getContext("2d"), found = {};
  context.fillText = (text, x, y) => (found[text] = [x, y]);
  setTimeout(() => resolve(found), 700);
})"""
NAMES = (f"du-{n}" for n in itertools.count())


class Desk:
    """A page on a node of its own, which flies three UAVs with `options`."""

    def __init__(self, xapp, page, node, node_id):
        self.xapp, self.page, self.node_id, self.options, self.is_on = xapp, page, node_id, {}, True
        self.thread = threading.Thread(target=self._fly, args=(node,))

    def _fly(self, node):
        while self.is_on:
            node.control(**self.options)
            time.sleep(0.05)

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def apply(self, floor=None, scheme=None):
        if floor is not None:
            self.page.get_by_label("Floor", exact=True).fill(floor)
        if scheme is not None:
            self.page.get_by_label("Scheme").select_option(scheme)
        self.page.get_by_role("button", name="Apply").click()

    def put(self, name, uav_id=None, **statements):
        policy = {"scope": {"node_id": self.node_id, "uav_id": uav_id}} | statements
        self.xapp.http.put(f"{POLICIES}/{name}", json=policy).raise_for_status()

    def own(self):
        """The id of the page's policy, and what that states."""
        found = self.xapp.http.get("/dashboard/policies", params={"node": self.node_id}).json()
        own = [each for each in found if each["id"].startswith("dashboard-")]
        return own and (own[0]["id"], {k: v for k, v in own[0]["policy"].items() if k != "scope"})


@pytest.fixture(scope="module")
def xapp(shared_lab):
    return shared_lab.xapp("--token", "write", "--read-token", "read", headers=TOKEN).ready()


@pytest.fixture
def desk(xapp, page):
    node_id = next(NAMES)
    wait_until(lambda: xapp.health()["parts"]["e2"] == "no nodes")
    with Node(xapp.e2, setup(node_id), list(TOKEN.items())) as node:
        desk = Desk(xapp, page, node, node_id)
        desk.thread.start()
        page.add_init_script("sessionStorage.token ??= 'write'")
        page.goto(xapp.url)
        expect(page.locator("#floor")).to_have_value("1")
        yield desk
        desk.is_on = False
        desk.thread.join()


def test_a_decimal_comma_is_a_decimal_point_or_gets_a_message(desk):
    for typed, advice in (("1,500", "write 1.500 or 1500"), ("1 5", "must be a number")):
        desk.apply(typed)
        desk.shows("#policy-status", advice)
    assert not desk.own()
    for typed, floor in (("1,5", 1.5), ("0,5", 0.5)):
        desk.apply(typed)
        desk.shows("#floors", f"Floor {floor} bit/s/Hz is in force")
        assert desk.own()[1] == {"se_min": floor}


def test_a_floor_that_is_in_force_is_told_apart_from_its_delivery_and_marks_the_charts(desk):
    desk.put("aerocell-rapp@this", se_min=1)
    desk.apply("12")
    desk.shows(
        "#floors",
        re.compile(
            r"Floor 12 bit/s/Hz is in force, set by dashboard-\w+; 3 of 3 UAVs are under it"
        ),
    )
    desk.shows("#policy-status", "In force; not delivered: uav-")
    desk.shows("#policies", re.compile(r"aerocell-rapp@thisdashboard-\w+ overrides it"))
    assert "policy" in desk.page.evaluate(LABELS, "chart-se")


def test_the_form_follows_the_truth_and_sends_only_what_was_edited(desk):
    desk.apply("2")
    name, _ = wait_until(desk.own)
    desk.put(name, se_min=0.7)  # as from another tab
    expect(desk.page.locator("#floor")).to_have_value("0.7")
    desk.apply(scheme="pa+pp")
    wait_until(lambda: desk.own()[1] == {"se_min": 0.7, "scheme": "pa+pp"})
    desk.xapp.http.delete(f"{POLICIES}/{name}")  # as by a restart
    desk.apply(scheme="ba+pp")
    assert wait_until(desk.own)[1] == {"scheme": "ba+pp"}


def test_the_policy_that_wins_is_named_even_for_a_part(desk):
    desk.put("night", se_min=0.5)
    desk.apply("2", "pa+pp")
    desk.shows("#policy-status", "but night overrides a part of it")
    desk.shows("#floors", "Floor 0.5 bit/s/Hz is in force, set by night")


def test_the_floor_of_one_uav_is_not_taken_for_the_fleets(desk):
    desk.put("medical", "uav-0", se_min=2)
    desk.page.reload()
    desk.shows("#floors", "Floor 2 bit/s/Hz is in force for uav-0, set by medical")
    expect(desk.page.locator("#floor")).to_have_value("1")
    desk.apply()
    desk.shows("#policy-status", "nothing was sent")


@pytest.mark.parametrize("fate", ["late", "lost"])
def test_an_answer_that_is_late_or_lost_is_no_refusal(desk, fate):
    def hinder(route):
        response = route.fetch()
        desk.page.wait_for_timeout(3500 * (fate == "late"))
        route.fulfill(response=response) if fate == "late" else route.abort()

    desk.page.route("**/A1-P/**", hinder)
    desk.apply("0.8")
    desk.shows("#policy-status", "In force and delivered.")


def test_a_floor_that_is_typed_just_after_withdrawing_stays(desk):
    desk.apply("2")
    desk.shows("#floors", "Floor 2")
    desk.page.get_by_role("button", name="Withdraw").click()
    desk.page.get_by_label("Floor", exact=True).fill("3")
    desk.shows("#policy-status", "No policy is set")
    desk.shows("#floors", "Floor 1")
    expect(desk.page.locator("#floor")).to_have_value("3")


def test_the_first_line_says_who_and_why_and_each_trouble_has_its_own_mark(desk):
    desk.put("greedy", "uav-0", se_min=15)
    desk.options = {"short": {"uav-1": -40, "uav-2": -2}}
    desk.shows("#summary", re.compile("uav-1 is under the lifeline: .*uav-0.* given up"))
    for mark in ("■ 1 under the lifeline", re.compile("▼ [12] given up")):
        desk.shows("#legend", mark)
    assert {"uav-0", "uav-1", "uav-2"} <= desk.page.evaluate(LABELS, "map").keys()
    desk.page.locator("#margins").get_by_text("uav-0").click()
    desk.shows("#d-state", "▼ given up: ")
    desk.page.locator("#events").get_by_text("uav-1 is under the lifeline").click()
    expect(desk.page.locator("#uav")).to_have_value("uav-1")


def test_a_failed_oru_is_seen_and_a_selected_uav_does_not_go_without_a_word(desk):
    desk.page.locator("#uav").select_option("uav-2")
    desk.options = {"uavs": 2, "down_orus": [2]}
    desk.shows("#no-uav", "uav-2 was lost in mid-air.")
    desk.shows("#summary", "uav-2 is lost in mid-air: cause unknown. ru-2 is down.")
    assert "ru-2" in desk.page.evaluate(LABELS, "map")
    desk.options = {"uavs": 2, "left_uavs": ["uav-2"]}
    desk.shows("#no-uav", "uav-2 has landed or left.")


def test_on_a_phone_the_map_zooms_and_a_tapped_uav_is_told_of_in_view(desk):
    def place(name):
        return desk.page.evaluate(LABELS, "map")[name]

    desk.page.set_viewport_size({"width": 360, "height": 640})
    (x, y), (next_x, _) = place("uav-1"), place("uav-2")
    desk.page.locator("#map").click(position={"x": x - 8, "y": y + 4})
    expect(desk.page.locator("#picked")).to_be_in_viewport()
    desk.shows("#picked", "uav-1 ● over the floor")
    desk.page.get_by_role("button", name="Zoom in").click()
    assert place("uav-2")[0] - place("uav-1")[0] == pytest.approx(2 * (next_x - x), rel=0.05)
    assert desk.page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_read_only_token_can_be_replaced_and_what_is_stale_is_dimmed(desk):
    for token, can_apply in (("read", False), ("write", True)):
        desk.page.get_by_role("button", name="Change token").click()
        desk.page.get_by_label("needs a token").fill(token)
        desk.page.get_by_role("button", name="Connect").click()
        expect(desk.page.get_by_role("button", name="Apply")).to_be_enabled(enabled=can_apply)
    desk.page.route("**/dashboard/**", lambda route: route.abort())
    desk.shows("#summary", "not known")
    expect(desk.page.locator("main")).to_have_css("opacity", "0.35")


def test_the_api_page_is_linked_and_its_curl_line_gives_an_answer_of_the_form_shown(desk):
    desk.page.get_by_role("link", name="API").click()
    assert "`" not in desk.page.locator("body").inner_text()
    line, sample = desk.page.locator("h3:text('POST /v1/decisions') ~ pre").all_inner_texts()[:2]
    environment = {"AEROCELL_TOKEN": "write", "no_proxy": "127.0.0.1", "PATH": "/usr/bin:/bin"}
    answer = subprocess.run(["sh", "-c", line], env=environment, capture_output=True, cwd=ROOT)
    answer, sample = json.loads(answer.stdout), json.loads(sample)
    assert answer["qos_met"]
    assert sample.keys() <= answer.keys()
    assert sample["uavs"][0].keys() <= answer["uavs"][0].keys()
