"""`aerocell explain`, on a recording of a flight that begins at 14:02:50."""

import json
import shutil
from unittest.mock import patch

import pytest

from aerocell.emulator.world import build_world
from aerocell.errors import InputError
from aerocell.lockstep import Lockstep
from aerocell.oran.csi import CsiTracks
from aerocell.scenario import load_scenario
from aerocell.scenario.failures import Failure
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.e2.recording import Recorder, replay
from aerocell.xapp.explain.history import history_of
from aerocell.xapp.explain.moment import Moment
from aerocell.xapp.explain.story import sentences
from tests.processes import ROOT, cli

START_S = 1_777_903_370


class Recording(Lockstep):
    def __init__(self, world, recorder):
        super().__init__(world)
        self.served, self.recorder, self.sent = ServedNode(self.emulation.node), recorder, []
        self.served.session = self.session

    def decide(self, indication):
        tracks = self.knowledge and CsiTracks.decode(self.knowledge.tracks.encode())
        self.sent.append(control := self.session.on_indication(indication, tracks, {}))
        self.served.answered_at = float("inf")
        with patch("time.time", lambda: START_S + indication.time_s):
            self.recorder.record(self.served, indication, tracks, {}, control)
        return control


def record(path, duration_s, *flags, **options):
    scenario = load_scenario("failures").changed(failures=[Failure.parse(f) for f in flags])
    loop = Recording(build_world(scenario), Recorder(path, **options))
    list(loop.fly(duration_s))
    loop.recorder.close()
    return loop.sent


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("flight") / "flight.jsonl"
    record(path, 16, "uav_shadowed:uav-8=50@11-14", "oru_down:ru-3@2-4")
    return path


def story(path, uav_id, at):
    return " ".join(sentences(history_of(path, uav_id, Moment.parse(at), None, [])))


@pytest.mark.parametrize("at", ["14:03", "14:03:02", "16:03:02+02:00", "2026-05-04T14:03Z", "12"])
def test_it_tells_what_happened_and_why_by_any_clock(recording, at):
    told = story(recording, "uav-8", at)
    assert "At 14:03:01, uav-8 was under the floor for 3.0 s: a shadow." in told
    assert "At 14:02:52, ru-3 was down for 2.0 s." in told


def test_the_command_prints_it_and_draws_it(recording, tmp_path):
    result = cli("explain", recording, "--uav", "uav-8", "--at", "14:03", cwd=tmp_path)
    assert result.stdout.startswith("From 14:02:50 to 14:03:05 UTC, uav-8 flew")
    assert (tmp_path / "explain.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("uav_id", "at", "cause"),
    [
        ("uav-8", "9:15", "runs from 2026-05-04 14:02:50 to 2026-05-04 14:03:05 UTC"),
        ("uav-8", "2026-05-05T14:03", "has nothing of that time"),
        ("uav-8", "teatime", "write 14:03"),
        ("uav-8", "25:00", "write 14:03"),
        ("uav-99", "14:03", "was not in flight then; those that were include uav-1"),
    ],
)
def test_what_it_cannot_tell_is_refused_with_what_it_could(recording, uav_id, at, cause):
    with pytest.raises(InputError, match=cause):
        story(recording, uav_id, at)


def test_a_recording_of_the_first_release_opens_and_is_said_to_lack_things(tmp_path):
    old = shutil.copy(ROOT / "tests/released/0.1.0/recording.jsonl", tmp_path / "old.jsonl")
    assert "lacks the wall-clock time and the controls that were sent" in story(old, "uav-1", "0")
    with pytest.raises(InputError, match="has no wall-clock time, so --at must be on the node's"):
        story(old, "uav-1", "14:03")


def test_a_recording_is_bounded_and_goes_on_across_its_two_files(tmp_path):
    path, most = tmp_path / "flight.jsonl", 400_000
    sent = record(path, 1.8, most_bytes=most)
    assert [step.control for _, step in replay(path, None, [])] == sent
    assert json.loads(path.read_text().splitlines()[1])["continues"]
    record(path, 8, most_bytes=most)
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 1.4 * most
    assert "to 14:02:57 UTC" in story(path, "uav-1", "14:03")
