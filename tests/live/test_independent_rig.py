"""The daemon against merging units, a coil device and a plant that share no code with it."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.live.support import LONGEST_S, in_namespace
from tests.support import ROOT, checker, shared

pytestmark = pytest.mark.long

CHECKS = sorted(path.name for path in (ROOT.parent / "shared/rig").glob("check_*.py"))
AT_ONCE = 2  # each has a network of its own, and mostly waits


@pytest.fixture(scope="module")
def runs(request):
    """Of the checks that were selected, by name."""
    folder = shared("rig")
    checker("unshare")
    in_namespace(lambda: None)()  # so that it skips where there are no namespaces
    names = [item.callspec.params["name"] for item in request.session.items if item.path == request.path]
    pool = ThreadPoolExecutor(AT_ONCE)
    yield {name: pool.submit(run, folder / name) for name in names}
    pool.shutdown(cancel_futures=True)


def run(script):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
    environment = os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, script]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=LONGEST_S, check=False
    )


@pytest.mark.parametrize("name", CHECKS or ["check_*.py"])
def test_check(runs, name):
    done = runs[name].result()
    assert (done.returncode, done.stdout[:3]) == (0, "ok:"), done.stdout + done.stderr
