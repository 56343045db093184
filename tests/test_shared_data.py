"""Records that we did not make, with default settings."""

import subprocess
import sys

import pytest

from tests.support import shared

UNSEEN_ONSETS = "lost_samples,unseen_bus_fault,false_position,mid_fault,summed_ct"


def run(*command):
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("folder", "families", "least_right"),
    [
        ("ngspice", None, 1),
        ("outside", None, 1),
        ("real", None, 19 / 20),
        ("field", UNSEEN_ONSETS, 19 / 20),
        ("field", None, 117 / 120),
    ],
)
def test_records_are_right_and_none_is_wrong(folder, families, least_right):
    limits = [
        "--min-right",
        str(least_right),
        "--max-wrong",
        "0",
        *(["--only", families] if families else []),
    ]
    run(
        shared("score"),
        shared(f"records/{folder}"),
        "--command",
        f"{sys.executable} -m relay",
        "--list",
        *limits,
    )
