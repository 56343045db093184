"""The short cuts of the tick give what the plain way would."""

import pickle
import time

import numpy as np

from protocols.ethernet import FrameHeader, Frames
from protocols.sv import codec
from relay.service.health import snapshot
from relay.service.pickling import pickled
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.process_bus.templates import FrameTemplate
from relay.service.wake_schedule import RELAXED_S, Wake, WakeSchedule
from tests.relay.service.rig import RATE_HZ, Rig


def test_frames_that_differ_only_in_the_top_bytes_of_their_words_are_told_apart():
    # APPID ends at byte 15 and this svID at byte 39, each the last of 8.
    letters = np.random.default_rng(0).integers(ord("A"), ord("Z"), 129).tolist()
    streams = [codec.Stream(f"MERGER{c:c}", FrameHeader(n, vlan_id=None)) for n, c in enumerate(letters)]
    frames = [codec.Encoder(stream, 4000).encode(7, np.ones((1, 8)))[0].tobytes() for stream in streams]
    assert frames[0].index(b"MERGER") + 6 == 39
    template = FrameTemplate(codec.parse(frames[0])[1])
    for number, frame in enumerate(frames[:-1]):
        template.learn(frame, number)
    sources, known = template.identify(Frames.of(frames).data)
    assert (sources[:-1].tolist(), known.tolist()) == (list(range(128)), [True] * 128 + [False])


def test_snapshots_and_events_arrive_whole():
    rig = Rig(("L4", 0.205))
    rig.run(0.5)
    messages = [snapshot(rig.protection, AlarmSupervisor(), 0), *(d.event for d in rig.protection.decisions)]
    assert rig.tripped
    assert repr(pickle.loads(pickled(messages))) == repr(pickle.loads(pickle.dumps(messages)))


def test_near_a_trip_the_loop_waits_for_the_very_frame_that_completes_the_step():
    rig, schedule = Rig(("L4", 0.205)), WakeSchedule()
    rig.units["L1"].change(asdus=4)
    rig.run(0.2)
    assert schedule.next_wake(rig.protection, rig.now_s) == Wake(rig.now_s + RELAXED_S)
    rig.run(0.38)
    receiver, rows = rig.protection.receiver, rig.protection.relay.samples_to_next_step
    due_s = rig.now_s + (rows - 1) / RATE_HZ
    early, last = (schedule.next_wake(rig.protection, at_s) for at_s in (due_s - 0.002, due_s - 0.0005))
    assert (receiver.pending, early.frames, last.frames) == (0, 0, 4 * rows + rows // 4)
    assert early.at_s < last.at_s < due_s < last.latest_s


def test_the_wait_for_frames_ends_when_they_are_there_or_at_its_limit():
    asked = []
    Wake(0, 5, time.monotonic() + 60).sleep(lambda frames: asked.append(frames) or len(asked) == 3, np.inf)
    Wake(0, 7, 0).sleep(lambda frames: asked.append(frames), np.inf)
    Wake(0, 9, np.inf).sleep(lambda frames: asked.append(frames), 0)
    assert asked == [5, 5, 5, 7, 9]
