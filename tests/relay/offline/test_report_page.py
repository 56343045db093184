"""The report in a browser."""

from dataclasses import replace
from itertools import combinations

import pytest

from relay.core import events as ev
from relay.core.permit import table as permit
from relay.offline import replay
from relay.offline.report.page import render
from tests.browser import page
from tests.relay.records import HOSTILE, linesel, write_record

MARKS = (
    "document.querySelector('.js-plotly-plot').layout.annotations.map((a, i) => a.name === 'mark' ? i : -1)"
)


@pytest.fixture(scope="module")
def browser():
    with page() as opened:
        yield opened


def marks(opened):
    notes = opened.locator(".js-plotly-plot").first.locator(".annotation-text")
    return [notes.nth(i) for i in opened.evaluate(MARKS) if i >= 0]


def show(opened, folder, recording):
    (folder / "shown.html").write_text(render("fault.cfg", recording))
    opened.goto((folder / "shown.html").as_uri())
    opened.wait_for_selector(".cartesianlayer .scatterlayer path")


def test_the_report_works_offline_zooms_and_keeps_names_as_text(browser, tmp_path):
    (opened, requests, errors), output = browser, tmp_path / "report.html"
    assert linesel("report", write_record(tmp_path, HOSTILE), "-o", output).exit_code == 0
    requests.clear()
    opened.goto(output.as_uri())
    opened.wait_for_selector(".polarlayer .scatterlayer")
    assert opened.inner_text("#verdict").startswith(f"Located Permanent earth fault on {HOSTILE} (phase B")
    assert "against a healthy one" in opened.locator("h2").first.inner_text()
    assert opened.locator(".proof tr:has(.named) th").all_text_contents() == [HOSTILE]
    assert {"Ua", "Ub", "Uc", "φ_set = 93.5°"} <= set(opened.locator(".legendtext").all_text_contents())
    assert f"{HOSTILE} breaker" in opened.locator(".js-plotly-plot").first.locator("text").all_text_contents()
    assert [mark.text_content() for mark in marks(opened)] == [
        f"trip {HOSTILE}",
        f"selected {HOSTILE}",
        "inception",
    ]
    assert opened.locator("tr.named td").first.text_content() == HOSTILE
    assert "_" not in "".join(opened.locator(".evidence th").all_text_contents())
    assert f"the fault on {HOSTILE}" in opened.inner_text("#picture")
    assert opened.locator(".permit .passed").count() == len(permit.ROWS)
    assert "min_trip_current_a 1" in opened.inner_text(".settings")
    assert opened.locator("b").count() == 0

    span = (
        "() => { const [a, b] = document.querySelector('.js-plotly-plot').layout.xaxis.range; return b - a }"
    )
    opened.locator(".nsewdrag").first.scroll_into_view_if_needed()
    whole, box = opened.evaluate(span), opened.locator(".nsewdrag").first.bounding_box()
    opened.mouse.move(box["x"] + 200, box["y"] + 30)
    opened.mouse.down()
    opened.mouse.move(box["x"] + 400, box["y"] + 30, steps=4)
    opened.mouse.up()
    opened.wait_for_function(f"({span})() < {whole / 2}")
    assert (requests, errors) == ([output.as_uri()], [])


def test_crowded_marks_a_refusal_and_alarms_on_screen_and_on_paper(browser, tmp_path, monkeypatch):
    opened, _, errors = browser
    rows = (ev.PermitRow("trusted", True, "sound"), ev.PermitRow("current", False, "0.4 A of 1 A"))
    events = [
        *(
            ev.Selected(0.33 + n / 100, "I", f"L{n}", "projection", "A", None, 0.3 + n / 50)
            for n in (1, 2, 3)
        ),
        ev.Alarm(0.4, "I", "ct_dead", "L4", True, "<b>No current</b>"),
        ev.Refused(0.8, "I", "L1", "selected", "current", rows),
        ev.Alarm(0.9, "I", "ct_dead", "L4", False, "<b>No current</b>"),
        ev.Trip(1.1, "I", "L2", "selected", permit=rows[:1]),
    ]
    monkeypatch.setattr(replay, "decide", lambda *_: events)
    show(opened, tmp_path, replace(replay.load(write_record(tmp_path)), station=HOSTILE))
    assert opened.inner_text("#station") == HOSTILE
    assert "The permit's “current” row refuses to trip L1." in opened.inner_text("#verdict")
    assert opened.locator(".permit tr:has(.failed) td").all_text_contents() == [
        "✗ no",
        "current",
        "0.4 A of 1 A",
    ]
    cells = " ".join(opened.locator("#alarms td").all_text_contents()).replace("\xa0", " ")
    assert cells == "0.400 s 0.900 s I ct_dead <b>No current</b>"
    boxes = [mark.bounding_box() for mark in marks(opened)]
    assert len(boxes) == 8
    for one, other in combinations(boxes, 2):
        gaps = (
            max(one[at], other[at]) - min(one[at] + one[size], other[at] + other[size])
            for at, size in (("x", "width"), ("y", "height"))
        )
        assert max(gaps) >= 0

    opened.emulate_media(media="print")
    widest = "Math.max(...[...document.querySelectorAll('table, .main-svg')].map(e => e.getBoundingClientRect().width))"
    assert opened.evaluate(widest) <= 186 / 25.4 * 96  # A4 within its margins
    opened.emulate_media(media="screen")
    assert errors == []


def test_it_never_overwrites_the_record(tmp_path):
    path = write_record(tmp_path)
    assert linesel("report", path, "-o", path).exit_code == 2
    assert linesel("inspect", path).exit_code == 0
