"""Straps, setting groups and roles over MMS, with an independent client."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

import pytest
from lxml import etree
from open61850 import scl
from open61850.data import BoolData, IntData, UIntData
from open61850.mms import control, errors, model, rcb, report, sgcb

from protocols.scl.writer import icd
from relay.service.messages import SetGroup, SetReclosing, SetStrap, SetWheelCut
from relay.service.station import ied_model
from relay.service.station.mms_service import MmsService
from tests.relay.records import HOSTILE
from tests.relay.service.station.pki import Pki
from tests.relay.service.station.rig import free_port, listens, wait_until
from tests.relay.service.station.server_bench import Bench
from tests.relay.service.station.test_mms import DEVICE, answers, connected, dissected, name, tapped
from tests.support import shared

ON, BLOCKED, TEST, TEST_BLOCKED, OFF = range(1, 6)
GROUPS = ("storm", HOSTILE)


@contextmanager
def serving(folder, tls=None, **mms):
    mms = {"port": free_port(), "control_from": ["127.0.0.1"]} | mms
    bench = Bench(folder, GROUPS, reclose=True, mms=mms, tls=tls)
    with closing(MmsService(bench.image)) as service:
        yield bench, bench.settings.station.mms, service


def sets(client, node, value, test=False):
    with suppress(control.ControlError):
        control.operate(client, name(f"{node}$CO$Mod"), IntData(value), test=test, error_grace=0)
        return True
    return False


def selects(client, group):
    with suppress(errors.DataAccessError):
        sgcb.select_active_sg(client, DEVICE, group)
        return True
    return False


def status(client, node, data_object="Mod"):
    return client.read(name(f"{node}$ST${data_object}$stVal")).value


def test_each_strap_is_a_mod_that_reads_back_as_soon_as_it_is_confirmed(tmp_path):
    cases = [
        ("PTRC2", BLOCKED, SetStrap("L2", "alarm")),
        ("PTRC2", OFF, SetStrap("L2", "off")),
        ("PTRC2", ON, SetStrap("L2", "trip")),
        ("CUTGAPC1", OFF, SetWheelCut(False)),
        ("RECGAPC1", OFF, SetReclosing(False)),
        ("RECGAPC1", ON, SetReclosing(True)),
    ]
    with serving(tmp_path) as (bench, mms, _), connected(mms.port) as (client, _):
        for node, value, command in cases:
            assert sets(client, node, value)
            assert bench.obeyed.pop() == (command, "127.0.0.1")
            assert (status(client, node), status(client, node, "Beh"), status(client, "PTRC1")) == (
                value,
                value,
                ON,
            )
        for node, value in (("PTRC2", TEST), ("PTRC2", 0), ("PTRC2", 6), ("CUTGAPC1", BLOCKED)):
            assert not sets(client, node, value)
        assert bench.obeyed == []


def test_a_test_moves_no_strap_in_service(tmp_path):
    with serving(tmp_path) as (bench, mms, _), connected(mms.port) as (client, _):
        assert not sets(client, "PTRC1", BLOCKED, test=True)
        assert bench.refusal() == ("127.0.0.1", "its test flag does not fit the mode")
        bench.show(mode="test")
        assert sets(client, "PTRC1", BLOCKED, test=True)
        assert (status(client, "PTRC1", "Beh"), status(client, "PTRC2", "Beh")) == (TEST_BLOCKED, TEST)


@pytest.mark.parametrize("failure", [None, "the disk is full"])
def test_a_control_is_answered_only_once_stored_and_holds_up_no_other_client(tmp_path, failure):
    begun, stored = threading.Event(), threading.Event()
    with (
        serving(tmp_path) as (bench, mms, _),
        connected(mms.port) as (client, _),
        connected(mms.port) as (other, _),
        ThreadPoolExecutor() as pool,
    ):
        bench.storing = lambda: (begun.set(), stored.wait(60), failure)[-1]
        answer = pool.submit(sets, client, "PTRC1", OFF)
        assert begun.wait(60)
        assert all(answers(other) for _ in range(5))
        assert not answer.done()
        stored.set()
        assert answer.result() == (failure is None)


def test_a_client_that_leaves_during_its_control_does_not_get_anothers_confirmed(tmp_path):
    begun, stored = threading.Event(), threading.Event()
    with serving(tmp_path) as (bench, mms, service), ThreadPoolExecutor() as pool:
        bench.storing = lambda: (begun.set(), stored.wait(60), None)[-1]
        with connected(mms.port) as (client, _):
            pool.submit(sets, client, "PTRC1", OFF)
            assert begun.wait(60)
        wait_until(lambda: service._server._watch.count() == 0)
        with connected(mms.port) as (other, _):
            assert not sets(other, "PTRC1", BLOCKED)
            stored.set()
            wait_until(lambda: sets(other, "PTRC1", BLOCKED))
        assert [command.strap for command, _ in bench.obeyed] == ["off", "alarm"]


def test_the_sgcb_switches_groups_and_follows_a_switch_made_elsewhere(tmp_path):
    with serving(tmp_path) as (bench, mms, service), connected(mms.port) as (client, _):
        block = sgcb.read_sgcb(client, DEVICE)
        assert (block.num_of_sg, block.act_sg) == (3, 1)
        for number, group in ((2, "storm"), (1, None)):
            assert selects(client, number)
            assert (bench.obeyed.pop()[0], sgcb.read_sgcb(client, DEVICE).act_sg) == (SetGroup(group), number)
        bench.operate(group=HOSTILE)
        service.refresh()
        wait_until(lambda: sgcb.read_sgcb(client, DEVICE).act_sg == 3)
        bench.storing = lambda: "the disk is full"
        assert not any(selects(client, number) for number in (0, 2, 4, 258))
        whole = client.read(name("LLN0$SP$SGCB"))
        for item, value in (
            ("$EditSG", UIntData(1)),
            ("$CnfEdit", BoolData(True)),
            ("$NumOfSG", UIntData(9)),
            ("", whole),
        ):
            with pytest.raises(errors.DataAccessError):
                client.write(name(f"LLN0$SP$SGCB{item}"), value)
        assert (sgcb.read_sgcb(client, DEVICE).act_sg, bench.obeyed) == (3, [])


def test_a_change_of_group_does_not_hold_up_the_station_process(tmp_path):
    with (
        serving(tmp_path) as (bench, mms, service),
        connected(mms.port) as (client, _),
        ThreadPoolExecutor() as pool,
    ):

        def meanwhile():
            bench.show(mode="blocked")
            return pool.submit(service.refresh).result(30)

        bench.storing = meanwhile
        assert selects(client, 2)
        wait_until(lambda: status(client, "LLN0") == BLOCKED)


def test_the_reclosing_state_is_shown_and_reported(tmp_path):
    with serving(tmp_path) as (bench, mms, service), connected(mms.port) as (client, reports):
        members = [member.item for member in client.get_data_set_members(name("LLN0$Operation"))]
        rcb.enable(client, name("LLN0$BR$brcbOperation01"))
        relay = bench.image.snapshot.status
        (bus,) = relay.buses

        def reported():
            entries = report.decode_report(reports.get(timeout=60)).entries
            return {
                members[entry.index]: entry.value.members[0].value
                for entry in entries
                if entry.reason.data_change
            }

        for state, value in (("dead_time", 2), ("reclaim", 7), ("lockout", 10), ("ready", 1), ("off", 12)):
            feeders = (replace(bus.feeders[0], reclosing=state), *bus.feeders[1:])
            bench.show(status=replace(relay, buses=(replace(bus, feeders=feeders),)))
            service.refresh()
            wait_until(lambda value=value: reported().get("RREC1$ST$AutoRecSt") == value)


def test_a_station_that_never_recloses_stays_ready_for_the_wheel_cut(tmp_path):
    bench = Bench(tmp_path, mms={"port": (port := free_port())})
    with closing(MmsService(bench.image)), connected(port) as (client, _):
        assert status(client, "RREC1", "AutoRecSt") == 1


def test_over_tls_the_role_decides_and_never_control_from(tmp_path):
    pki = Pki(tmp_path)
    with serving(tmp_path, pki.table, tls_port=free_port()) as (bench, mms, _):
        with pki.tunnel(mms.tls_port, "hmi") as port, connected(port) as (viewer, _):
            assert (answers(viewer), sets(viewer, "PTRC1", OFF), selects(viewer, 2)) == (True, False, False)
        assert (bench.refused, bench.obeyed) == ([("hmi at 127.0.0.1", "its role is viewer")] * 2, [])
        with pki.tunnel(mms.tls_port, "scada") as port, connected(port) as (operator, _):
            assert (sets(operator, "PTRC1", OFF), selects(operator, 2)) == (True, True)
        with connected(mms.port) as (listed, _):
            assert selects(listed, 1)
        assert [who for _, who in bench.obeyed] == ["scada at 127.0.0.1"] * 2 + ["127.0.0.1"]


def test_without_a_plain_port_the_librarys_own_lets_nobody_in(tmp_path):
    pki = Pki(tmp_path)
    with serving(tmp_path, pki.table, tls_port=free_port(), plain=False) as (bench, mms, service):
        assert not listens(mms.port)
        for _ in range(6):
            with pytest.raises((errors.MmsError, OSError)), connected(service._gate.inner[1]):
                pass
            assert bench.refusal() == ("127.0.0.1", "it came without TLS")
        with ExitStack() as stack:
            for _ in range(5):
                service.ask("127.0.0.1", 60)
                port = stack.enter_context(pki.tunnel(mms.tls_port, "scada"))
                client, _ = stack.enter_context(connected(port))
            service.ask("127.0.0.1", 60)
            assert sets(client, "PTRC1", OFF)
        assert bench.refused == []


def test_a_client_that_reads_no_answers_holds_up_no_other(tmp_path):
    with serving(tmp_path) as (_, mms, service), ExitStack() as stack:
        sent = []
        with tapped(mms.port, sent) as port, connected(port) as (client, _):
            client.read(name("LLN0"))
        *association, request = [data for from_server, data in sent if not from_server]
        deaf = stack.enter_context(socket.socket())
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        deaf.connect(("127.0.0.1", mms.port))
        deaf.sendall(b"".join(association) + request * 1500)
        others = [stack.enter_context(connected(mms.port))[0] for _ in range(3)]
        assert all(answers(other) for other in others * 5)
        service.ask("127.0.0.1", 60)


def test_tshark_and_the_independent_client_find_the_controls_and_the_sgcb_as_described(tmp_path):
    segments = []
    with (
        serving(tmp_path) as (bench, mms, _),
        tapped(mms.port, segments) as port,
        connected(port) as (client, _),
    ):
        (tmp_path / "a.icd").write_bytes(icd(ied_model.build(bench.settings)))
        assert model.compare(scl.load_model(tmp_path / "a.icd"), model.discover(client, types=True)) == []
        assert (sets(client, "PTRC1", BLOCKED), selects(client, 2)) == (True, True)
    assert dissected(tmp_path, segments, 'mms.write_element && mms.itemId contains "SGCB"')
    assert dissected(tmp_path, segments, "_ws.malformed") == b""


def test_the_icd_with_groups_is_valid_and_names_them(tmp_path):
    settings = Bench(tmp_path, GROUPS, mms={"control_from": ["192.0.2.1"]}).settings
    (tmp_path / "a.icd").write_bytes(icd(ied_model.build(settings)))
    document = etree.parse(tmp_path / "a.icd")
    block = document.find(".//{*}SettingControl")
    assert (block.get("numOfSGs"), block.get("desc")) == ("3", f"1: default; 2: storm; 3: {HOSTILE}")
    etree.XMLSchema(file=shared("scl/xsd-2007B4/SCL.xsd")).assertValid(document)


def test_the_straps_change_no_older_dataset_or_revision(tmp_path):
    built = ied_model.build(Bench(tmp_path, GROUPS, mms={"control_from": ["192.0.2.1"]}).settings)
    health = [f"{member.node.name}.{member.data_object}" for member in built.datasets["Health"]]
    assert health == ["LLN0.Mod", "LLN0.Health", "LPHD1.Sim", "LSVS1.St", "LSVS1.SimSt", "CALH1.GrAlm"]
    assert built.conf_rev == 1676475842  # as release 0.2 gives this station
