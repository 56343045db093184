"""The daemon against merging units, a coil device and a plant that share no code with it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.live.support import in_namespace
from tests.support import ROOT, checker, shared

CHECKS = sorted(path.name for path in (ROOT.parent / "shared/rig").glob("check_*.py"))


@pytest.mark.parametrize("name", CHECKS or ["check_*.py"])
def test_check(name):
    checker("unshare")
    _run(script=shared(f"rig/{name}"))


@in_namespace  # so that it skips where there are no namespaces
def _run(script):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
    environment = os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, timeout=170, check=False
    )
    assert (done.returncode, done.stdout[:3]) == (0, "ok:"), done.stdout + done.stderr
