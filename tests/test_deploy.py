import subprocess
import sys
from pathlib import Path

from relay.service import real_time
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


def test_the_unit_starts_without_real_time_permission_and_may_read_the_clock():
    lines = [line for line in (ROOT / "deploy/linesel.service").read_text().splitlines() if line[:1] != "#"]
    # systemd fails a unit whose scheduling it cannot set, and ProtectClock forbids adjtimex even for reading.
    assert not [
        line for line in lines if line.startswith(("CPUScheduling", "ProtectClock", "RestrictRealtime"))
    ]
    assert f"LimitRTPRIO={real_time.PRIORITY}" in lines
    assert any(line.startswith("SystemCallFilter=") and "clock_adjtime" in line.split() for line in lines)
    assert not any("CAP_SYS_TIME" in line for line in lines)
