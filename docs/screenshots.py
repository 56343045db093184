"""Makes images/report.png and images/live-page.png from the `two-faults` scenario: python -m docs.screenshots"""

import io
import tempfile
from pathlib import Path

from PIL import Image

from sim_ied.files import load_scenario
from tests.browser import page
from tests.relay.service.station.rig import free_port, running

IMAGES = Path(__file__).parent / "images"


def save(png: bytes, name: str) -> None:
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        IMAGES / name, optimize=True
    )


def main() -> None:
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
    main()
