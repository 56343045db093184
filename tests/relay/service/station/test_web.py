import http.client
import json
import re
import time
from contextlib import closing
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from relay.core import alarm_codes
from relay.core import events as ev
from relay.core.relay import Relay
from relay.service.messages import Notice, Snapshot, StreamHealth
from relay.service.station import storage
from relay.service.station.journal import Journal
from relay.service.station.process_image import ProcessImage
from relay.service.station.web import WebPage
from tests.browser import page
from tests.relay.records import HOSTILE, scenario
from tests.relay.service.station.rig import free_port, running, settings_with, wait_until


def fetch(port, path, method="GET"):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read()


def test_the_page_follows_a_fault_keeps_names_as_text_and_shows_stale_data(tmp_path):
    port = free_port()
    with page() as (opened, requests, errors):
        with running(tmp_path, scenario(HOSTILE, duration_s=2.5), web={"port": port}) as rig:
            opened.goto(f"http://127.0.0.1:{port}/")
            rig.play(0.6)
            rig.wait(lambda: opened.locator(".bay.faulty .name").all_text_contents() == [HOSTILE])
            assert opened.inner_text("#armed") == "Armed"
            rig.play(2.5)
            rig.wait(
                lambda: opened.locator(".bay.faulty rect.open").count() and not opened.is_visible("#stale")
            )
            rig.wait(lambda: opened.locator("#events a").count())
            assert f"Trip {HOSTILE}" in opened.inner_text("#events")
            assert (
                opened.locator("#events details").count()
                == opened.get_by_role("link", name="report").count()
                == 1
            )
            figures = opened.locator(".bay.faulty .state").last.text_content()
            assert re.fullmatch(r"phase B, about \d+ Ω", figures)
            assert re.findall(r"phase B, about \d+ Ω", opened.inner_text("#events")) == [figures]
            assert re.match(r"3I0 [\d.]+ A", opened.locator(".bay .value").nth(1).text_content())
            rig.wait(lambda: f"the fault on {HOSTILE}" in opened.inner_text("#picture"))
            assert opened.locator("b").count() == 0
            opened.get_by_text("STALE: the protection process is silent").wait_for()
            opened.get_by_role("link", name="report").first.click()
            assert HOSTILE in opened.inner_text("#verdict")
            opened.go_back()
            opened.wait_for_selector(".bay")
        opened.get_by_text("STALE: the relay does not answer").wait_for()
    assert errors == []
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)


def test_health_metrics_and_records_and_nothing_else(tmp_path):
    port = free_port()
    with running(tmp_path, scenario(HOSTILE, duration_s=2.5), web={"port": port}) as rig:

        def samples():
            families = text_string_to_metric_families(fetch(port, "/metrics")[1].decode())
            return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

        rig.play(2.5)
        (path,) = rig.wait(rig.records)
        rig.wait(lambda: fetch(port, "/healthz") == (200, b"ok\n"))
        rig.wait(lambda: samples().get(("linesel_breaker_closed", "I", HOSTILE)) == 0)
        assert samples()["linesel_events_total", "Trip"] == 1
        assert fetch(port, f"/records/{path.name}") == (200, path.read_bytes())
        assert fetch(port, "/records/../../journal.sqlite")[0] == 404
        assert fetch(port, "/reports/20200101T000000_000Z")[0] == 404
        assert fetch(port, f"/records/{path.name}", "DELETE")[0] == 501
        wait_until(lambda: fetch(port, "/healthz") == (503, b"impaired\nThe protection process is silent.\n"))


@pytest.fixture
def served(tmp_path):
    """A web server alone, and a function that changes what it is told."""
    port = free_port()
    settings = settings_with(scenario(), tmp_path, web={"port": port}, name=HOSTILE)
    image = ProcessImage(settings, tmp_path, print, heard_s=time.monotonic() + 3600)
    (bus,) = (status := Relay(settings, 4000).status()).buses

    def tell(alarms=(), state="idle", open_phase=None, **changes):
        feeders = (replace(bus.feeders[0], open_phase=open_phase), *bus.feeders[1:])
        now = replace(status, alarms=alarms, buses=(replace(bus, state=state, feeders=feeders),))
        image.snapshot = replace(Snapshot(time.time(), now, "on", False, True, alarms, ()), **changes)

    tell()
    with closing(WebPage(image)):
        yield port, tell


def test_health_is_bad_and_says_why_whenever_selection_is_blocked(served):
    port, tell = served
    assert fetch(port, "/healthz") == (200, b"ok\n")
    for code in sorted(alarm_codes.IMPAIRING):
        tell((ev.Alarm(0, "I", code, "", True, f"It is {code}."),))
        assert fetch(port, "/healthz") == (503, f"impaired\nIt is {code}.\n".encode())
    tell(streams=(StreamHealth("MU", "sv", False, "out_of_step"),))
    assert fetch(port, "/healthz") == (503, b"impaired\nThe SV stream MU is not usable: out of step.\n")
    tell(mode="off")
    assert fetch(port, "/healthz") == (503, b"impaired\nThe relay's mode is off: it selects nothing.\n")
    assert "mode is off" in json.loads(fetch(port, "/api/station")[1])["obstacles"][0]


def test_the_page_names_a_block_an_open_phase_and_a_refusal(served, tmp_path):
    port, tell = served
    events = [ev.Started(0, "I", "incremental", 9, 0), ev.Refused(1, "I", "L3", "selected", "current")]
    with closing(Journal(tmp_path / storage.JOURNAL, 1000, print)) as journal:
        journal.append(
            "run", [(Notice(n, event, time.time(), False), None) for n, event in enumerate(events)]
        )
    alarms = (
        ev.Alarm(0, "I", "bus_dead", "", True, "The bus is dead."),
        ev.Alarm(0, "I", "open_phase", "L1", True, "Phase C of L1 is open."),
        ev.Alarm(0, "I", "not_located", "", True, "An earth fault stands."),
    )
    tell(alarms, "selecting", "C")
    with page() as (opened, _, errors):
        opened.goto(f"http://127.0.0.1:{port}/")
        opened.wait_for_selector(".bay")
        words = opened.locator("#conditions strong").all_text_contents()
        assert words == ["Blocked", "Not located", "Trip refused", "Open phase"]
        assert opened.locator(".bay .state").all_text_contents() == ["open phase C", "refused: current"]
        assert opened.inner_text("#station") == HOSTILE
    assert errors == []
