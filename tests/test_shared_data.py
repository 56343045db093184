"""Records that we did not make, with default settings."""

import re
import subprocess
import sys

import pytest

from tests.support import shared

pytestmark = pytest.mark.long

UNSEEN_ONSETS = ("lost_samples", "unseen_bus_fault", "false_position", "mid_fault", "summed_ct")


def scored(folder, least_right):
    """The scorer's report, once it has found so many right and none wrong."""
    command = [sys.executable, shared("score"), shared(f"records/{folder}"), "--list"]
    limits = ["--min-right", str(least_right), "--max-wrong", "0"]
    relay = ["--command", f"{sys.executable} -m relay"]
    done = subprocess.run([*command, *limits, *relay], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("folder", "least_right"), [("ngspice", 1), ("outside", 1), ("real", 19 / 20), ("life", 96 / 100)]
)
def test_records_are_right_and_none_is_wrong(folder, least_right):
    scored(folder, least_right)


def test_field_records_are_right_also_where_the_onset_is_not_seen():
    report = scored("field", 117 / 120)
    right = dict(re.findall(r"(?m)^(\w+) +(\d+) right", report))
    assert sum(int(right[family]) for family in UNSEEN_ONSETS) >= 19, report  # of 20
