from relay.offline.report.page import verdict
from tests.browser import page
from tests.relay.records import HOSTILE, linesel, write_record


def test_the_report_works_offline_zooms_and_keeps_names_as_text(tmp_path):
    output = tmp_path / "report.html"
    assert linesel("report", write_record(tmp_path, HOSTILE), "-o", output).exit_code == 0
    with page() as (opened, requests, errors):
        opened.goto(output.as_uri())
        opened.wait_for_selector(".polarlayer .scatterlayer")
        assert opened.inner_text("#verdict").startswith(f"Permanent earth fault on {HOSTILE} (phase B")
        legends = opened.locator(".legendtext").all_text_contents()
        assert {HOSTILE, "φ_set = 93.5°"} <= set(legends)
        assert {"inception", f"selected {HOSTILE}", f"trip {HOSTILE}"} == set(
            opened.locator(".annotation-text").all_text_contents()
        )
        assert opened.locator("tr.named td").first.text_content() == HOSTILE
        assert opened.locator("b").count() == 0
        span = "() => { const [a, b] = document.querySelector('.js-plotly-plot').layout.xaxis.range; return b - a }"
        whole, box = opened.evaluate(span), opened.locator(".nsewdrag").first.bounding_box()
        opened.mouse.move(box["x"] + 200, box["y"] + 50)
        opened.mouse.down()
        opened.mouse.move(box["x"] + 400, box["y"] + 50, steps=4)
        opened.mouse.up()
        opened.wait_for_function(f"({span})() < {whole / 2}")
    assert (requests, errors) == ([output.as_uri()], [])


def test_it_never_overwrites_the_record(tmp_path):
    path = write_record(tmp_path)
    assert linesel("report", path, "-o", path).exit_code == 2
    assert linesel("inspect", path).exit_code == 0


def test_verdicts_without_a_trip():
    bus_fault = {"feeder": None, "bus": "I", "phase": None, "resistance_ohm": None}
    assert verdict({"selections": [], "trips": []}) == "No earth fault was selected; nothing is tripped."
    assert verdict({"selections": [bus_fault], "trips": [], "nature": "transient"}) == (
        "Transient earth fault on bus I or unmeasured plant; nothing is tripped."
    )
