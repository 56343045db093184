"""What the core finds reaches every interface: MMS, Modbus, metrics, the journal and `linesel events`."""

import socket
import struct
from contextlib import contextmanager
from urllib.request import urlopen

import numpy as np
import pytest

from relay.core import alarm_codes
from relay.core.block import Block
from relay.core.permit import table as permit
from relay.service.station import modbus_status
from tests.relay.records import linesel, scenario
from tests.relay.service.station.rig import free_port, running
from tests.relay.service.station.test_mms import connected, name

BROKEN = {"kind": "broken_conductor", "feeder": "L3", "distance_km": 0.5, "phase": "C", "at_s": 0.4}


class Interfaces:
    def __init__(self, rig, client, ports):
        self._rig, self._client, self._ports = rig, client, ports

    def mms(self, item):
        return self._client.read(name(item)).value

    def register(self, address):
        with socket.create_connection(("127.0.0.1", self._ports["modbus"]), 60) as link:
            link.sendall(struct.pack("!HHHBBHH", 1, 0, 6, 1, 4, address, 1))
            return int.from_bytes(link.recv(99)[9:])

    def metrics(self):
        with urlopen(f"http://127.0.0.1:{self._ports['web']}/metrics", timeout=60) as answer:
            return answer.read().decode().splitlines()

    def events(self):
        return linesel("events", self._rig.folder).stdout


@contextmanager
def observed(folder, plant, **protection):
    ports = {key: free_port() for key in ("mms", "modbus", "web")}
    listeners = {key: {"port": port} for key, port in ports.items()}
    with (
        running(folder, plant, protection=protection, **listeners) as rig,
        connected(ports["mms"]) as (client, _),
    ):
        yield rig, Interfaces(rig, client, ports)


def test_an_open_phase_is_named_with_its_feeder_and_phase_and_is_no_earth_fault(tmp_path):
    plant = scenario(fault=[], event=[BROKEN], duration_s=4)
    with observed(tmp_path, plant, open_phase_trip_delay_s=1.5) as (rig, shown):
        rig.play(1.4)
        rig.wait(lambda: shown.register(228) == 3 and shown.mms("OPNPTOC3$ST$Str$general"))
        assert [shown.mms(f"OPNPTOC3$ST$Str$phs{phase}") for phase in "ABC"] == [False, False, True]
        assert [
            shown.mms(f"{item}$general") for item in ("OPNPTOC2$ST$Str", "OPNPTOC3$ST$Op", "PTEF3$ST$Str")
        ] == [False] * 3
        assert [shown.register(address) for address in (218, 220)] == [0, 0]
        assert 'linesel_open_phase{bus="I",feeder="L3",phase="C"} 1.0' in shown.metrics()
        rig.wait(lambda: "Broken conductor on L3, phase C" in shown.events())
        while not any(feeder.tripping for feeder in rig.relay.status().buses[0].feeders):
            assert rig.simulation.remaining
            rig.play(rig.simulation.time_s + 0.01)
        rig.wait(lambda: shown.mms("OPNPTOC3$ST$Op$general"))
        assert (shown.mms("PTRC3$ST$Tr$general"), shown.mms("PTEF3$ST$Op$general")) == (True, False)


def test_a_refused_trip_is_shown_with_its_row_while_the_fault_lasts(tmp_path):
    with observed(tmp_path, scenario(duration_s=4), min_trip_current_a=100) as (rig, shown):
        rig.play(1.2)
        rig.wait(lambda: shown.register(219) == 3 and shown.mms("PTRC2$ST$Blk$stVal"))
        assert (shown.register(209), shown.mms("PTRC1$ST$Blk$stVal")) == (0, False)
        assert 'linesel_trip_refused{bus="I",feeder="L2",row="current"} 1.0' in shown.metrics()
        rig.wait(lambda: "refuses to trip L2, in its row current" in shown.events())
        rig.simulation.trip("L2", rig.simulation.time_s)  # an operator opens it
        rig.play(4)
        rig.wait(lambda: shown.register(219) == 0 and not shown.mms("PTRC2$ST$Blk$stVal"))


@pytest.mark.parametrize(("sample", "code"), [(0.0, "bus_dead"), (np.nan, "voltage_lost")])
def test_what_blocks_selection_spoils_health(tmp_path, sample, code):
    with observed(tmp_path, scenario(fault=[])) as (rig, shown):

        def health():
            flags = [
                line[-3:]
                for line in shown.metrics()
                if line.startswith(("linesel_healthy", "linesel_bus_blind"))
            ]
            return [shown.mms("LLN0$ST$Health$stVal"), shown.register(4), shown.register(105), *flags]

        rig.play(0.5)
        rig.wait(lambda: health() == [1, 0, 0, "1.0", "0.0"])
        rig.relay.process(Block(np.full((8000, 8), sample), np.ones((8000, 4), np.int8)))
        assert code in alarm_codes.BLINDING & {alarm.code for alarm in rig.relay.status().alarms}
        rig.wait(lambda: health() == [3, 1, 1, "0.0", "1.0"])


def test_every_row_of_the_permit_has_a_modbus_code():
    assert set(permit.ROWS) <= set(modbus_status.PERMIT_ROWS)
