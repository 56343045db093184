"""The protection process's heap."""

import platform
import subprocess
import sys

import pytest

TURNS = """
import resource
from relay.service import heap

heap.keep_freed_memory()
faults = []
for _ in range(4):
    arrays = [bytearray(200_000) for _ in range(10)]
    del arrays
    faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
print(faults[-1] - faults[-2])
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have no such setting")
def test_a_turn_finds_the_pages_of_the_last():
    done = subprocess.run([sys.executable, "-c", TURNS], capture_output=True, check=True)
    assert int(done.stdout) < 50  # of 500
