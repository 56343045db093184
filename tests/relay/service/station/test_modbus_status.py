import re
import socket
import subprocess

import pytest

from relay.service.station import modbus_status
from tests.relay.records import scenario
from tests.relay.service.station.rig import Rig, free_port, listens, running, wait_until
from tests.support import ROOT, checker


def mbpoll(port, *arguments):
    command = [checker("mbpoll"), "-1", "-0", "-o", "10", "-p", str(port), "127.0.0.1", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    values = {int(address): int(value) for address, value in re.findall(r"\[(\d+)\]:\s+(\d+)", done.stdout)}
    return values if done.returncode == 0 else done.stderr


def test_mbpoll_reads_the_fault_cannot_write_and_sees_stale_data(tmp_path):
    port = free_port()
    with running(tmp_path, modbus={"port": port}) as rig:
        rig.play(0.6)
        bus = rig.relay.status().buses[0]
        u0 = round(10 * bus.u0_percent)  # earlier snapshots may still be on their way
        values = rig.wait(
            lambda: (read := mbpoll(port, "-t", 3, "-r", 100, "-c", 120)).get(101) == u0 and read
        )
        assert [values[at] for at in (100, 103, 200, 210, 211, 212, 215)] == [1, 5000, 0, 1, 0, 1, 2]
        assert u0 > 150
        assert values[213] == round(100 * bus.feeders[1].current_a)
        assert values[216] == pytest.approx(300, rel=0.1)
        assert "Illegal function" in mbpoll(port, "-t", 4, "-r", 210, 0)
        assert "Illegal function" in mbpoll(port, "-t", 0, "-r", 0, 1)
        assert "Illegal data address" in mbpoll(port, "-t", 3, "-r", 5000)
        wait_until(lambda: mbpoll(port, "-t", 4, "-r", 0, "-c", 3) == {0: 1, 1: 0, 2: 0xFFFF})


def test_a_busy_port_alarms_and_is_taken_once_it_is_free(tmp_path):

    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        rig = Rig(tmp_path, scenario(), modbus={"port": port})
        alarms = rig.wait(rig.journal)
    try:
        assert "Address already in use" in alarms[0]["text"]
        assert rig.wait(lambda: listens(port))
    finally:
        rig.link.close()


def test_the_manual_has_the_present_map():
    assert modbus_status.manual() in (ROOT / "docs/modbus.md").read_text(encoding="utf-8")
