import re

from relay.core.events import Analysed
from relay.lab import closed_loop
from settings.protection import Protection
from tests.relay.records import scenario
from tests.support import ROOT


def test_the_manuals_plug_in_is_found_by_its_entry_point(tmp_path, monkeypatch):
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(encoding="utf-8"), re.DOTALL
    )
    (tmp_path / "my_package.py").write_text(examples[-1])
    (metadata := tmp_path / "my_package-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: my_package\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[linesel.selectors]\nlargest = my_package:Largest\n")
    monkeypatch.syspath_prepend(tmp_path)
    plant = scenario(earthing="isolated")
    done = closed_loop.run(plant, closed_loop.settings_for(plant, Protection(advisory=["largest"])))
    assert next(e.feeders for e in done.events if isinstance(e, Analysed) and e.method == "largest") == (
        "L2",
    )
