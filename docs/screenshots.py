"""Makes images/report.png, live-page.png and workbench.png from simulated faults: python -m docs.screenshots"""

import io
import tempfile
from pathlib import Path

from PIL import Image

from sim_ied.files import load_scenario
from tests.browser import page
from tests.relay.offline.stations import DAY_S, RELAYS, event, write
from tests.relay.offline.test_workbench import opened, served, settle
from tests.relay.service.station.rig import free_port, running

IMAGES = Path(__file__).parent / "images"


def save(png: bytes, name: str) -> None:
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        IMAGES / name, optimize=True
    )


def workbench() -> None:
    with tempfile.TemporaryDirectory() as name:
        bench = opened(Path(name))
        bench.bay_path.write_text('station = "Example substation"')
        brief = event(feeder="L3", duration_s=0.06, resistance_ohm=30)
        for day, of, only in (
            (0, event(), RELAYS),
            (47, brief, RELAYS),
            (88, event(resistance_ohm=2000), ("L1", "L3", "L4")),
            (101, brief, RELAYS),
            (109, event(feeder="L3", resistance_ohm=80), RELAYS),
        ):
            write(bench.folder, of, only, day * DAY_S + day * 4111 % 40000, f"{{}}/FR{day:06}")
        settle(bench)
        outcomes = bench.state.findings.outcomes
        for number, feeder, note in ((0, "L2", "Tree on the line"), (2, "L2", ""), (4, "L3", "Cable joint")):
            bench.store.enter(outcomes[number].keys, "", "", [f"feeder:{feeder}"], note)
        with served(bench) as address, page() as (browser, _, _):
            browser.goto(address)
            browser.evaluate("document.querySelector('#drop code').textContent = 'records'")
            save(browser.screenshot(full_page=True), "workbench.png")


def relay() -> None:
    scenario, port = load_scenario("two-faults"), free_port()
    station = {"name": "Example substation", "web": {"port": port}}
    with (
        tempfile.TemporaryDirectory() as folder,
        page() as (browser, _, _),
        running(Path(folder), scenario, **station) as rig,
    ):
        rig.play(scenario.duration_s)
        (record,) = rig.wait(rig.records)
        browser.goto(f"http://127.0.0.1:{port}/")
        rig.wait(lambda: browser.locator("#picture table").count() and browser.locator("#events a").count())
        rig.wait(lambda: not browser.is_visible("#stale"))
        save(browser.screenshot(full_page=True), "live-page.png")
        browser.set_viewport_size({"width": 1010, "height": 900})
        browser.goto(f"http://127.0.0.1:{port}/reports/{record.stem}")
        below = browser.locator("h2").nth(1).bounding_box()["y"]
        save(browser.screenshot(clip={"x": 0, "y": 0, "width": 1010, "height": below - 8}), "report.png")


if __name__ == "__main__":
    relay()
    workbench()
