import subprocess
import sys
from pathlib import Path

from tests.support import ROOT, checker


def test_the_unit_passes_systemd_analyze(tmp_path):
    unit = (
        (ROOT / "deploy/linesel.service")
        .read_text()
        .replace("/opt/linesel/bin", str(Path(sys.executable).parent))
    )
    (tmp_path / "linesel.service").write_text(unit)
    command = [checker("systemd-analyze"), "verify", "--recursive-errors=no", tmp_path / "linesel.service"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
