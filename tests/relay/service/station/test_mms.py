import ctypes
import io
import queue
import socket
import subprocess
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import comtrade
import dpkt
import pytest
from lxml import etree
from open61850 import scl
from open61850.data import BoolData, IntData, OctetStringData
from open61850.mms import MmsClient, ObjectName, control, errors, model, rcb, report

from protocols import ber
from protocols.host_clock import ClockState, clock_state
from protocols.libiec61850 import call
from protocols.mms import connections
from protocols.mms.model import MOST_CLIENTS
from protocols.mms.server import IedServer
from protocols.scl.writer import icd
from relay.service.messages import Reset, SetMode, SetSimulation
from relay.service.station import ied_model
from settings.load import load_settings
from settings.model import Settings
from settings.station import Station
from tests.relay.records import HOSTILE, linesel, scenario
from tests.relay.service.station.rig import free_port, running, settings_with, wait_until
from tests.support import ROOT, checker, shared

DEVICE = "LINESELPROT"


def name(item):
    return ObjectName(item, DEVICE)


@contextmanager
def connected(port):
    reports = queue.Queue()
    client = MmsClient.connect("127.0.0.1", port, timeout=60, on_information_report=reports.put)
    client.request_timeout = 60
    try:
        yield client, reports
    finally:
        client.close()


def next_trip(client, reports):
    """The next report in which PTRC2.Tr has changed to true."""
    index = [member.item for member in client.get_data_set_members(name("LLN0$Events"))].index("PTRC2$ST$Tr")
    while True:
        message = report.decode_report(reports.get(timeout=60))
        for entry in message.entries:
            if entry.index == index and entry.reason.data_change and entry.value.members[0].value:
                return message


def tlv(tag, content):
    assert len(content) < 128
    return bytes.fromhex(tag) + bytes([len(content)]) + content


def fields(content):
    return [(tag, content[start:stop]) for tag, (start, stop) in ber.elements(content, (0, len(content)))]


def download(client, path):
    """open61850 has no file services, so these requests are put together from ISO 9506."""
    opened = client.request(tlv("bf48", tlv("a0", tlv("19", path.encode())) + tlv("81", b"\0")))
    handle, content, more = fields(opened.content)[0][1], b"", True
    while more:
        part = dict(fields(client.request(tlv("9f49", handle)).content))
        content, more = content + part[0x80], part.get(0x81) != b"\0"
    client.request(tlv("9f4a", handle))
    return content


def test_an_independent_client_finds_the_model_that_the_icd_describes(tmp_path):
    port = free_port()
    with (
        running(tmp_path, mms={"port": port, "control_from": ["192.0.2.1"]}) as rig,
        connected(port) as (client, _),
    ):
        (tmp_path / "a.icd").write_bytes(icd(ied_model.build(rig.settings)))
        found = model.discover(client, types=True)
        assert model.compare(scl.load_model(tmp_path / "a.icd"), found) == []
        nodes = {"LLN0", "LPHD1", "PTOV1", "PTEF4", "PSDE4", "PHIZ4", "PTRC4", "RDRE1", "LSVS1"}
        assert nodes <= set(found.logical_devices[DEVICE].logical_nodes)
        rig.play(0.6)
        current_a = rig.relay.status().buses[0].feeders[1].current_a
        rig.wait(
            lambda: (
                client.read(name("FDRMMXU2$MX$A$res$cVal$mag$f")).value == pytest.approx(current_a, abs=0.006)
            )
        )
        assert [client.read(name(f"PTEF{n}$ST$Str$general")).value for n in (1, 2)] == [False, True]
        assert client.read(name("LLN0$GO$gcbTrip$GoEna")).value
        for item, value in (("LLN0$GO$gcbTrip$GoEna", BoolData(False)), ("LLN0$CF$Mod$ctlModel", IntData(0))):
            with pytest.raises(errors.DataAccessError):
                client.write(name(item), value)


def test_a_trip_is_reported_and_the_buffered_report_comes_after_reconnecting(tmp_path):
    port, buffered = free_port(), name("LLN0$BR$brcbEvents01")
    with running(tmp_path, mms={"port": port}) as rig:
        with connected(port) as (client, reports):
            rcb.enable(client, buffered)
            last_seen = report.decode_report(reports.get(timeout=60)).entry_id
        with connected(port) as (client, reports):
            rcb.enable(client, name("LLN0$RP$urcbEvents01"))
            rig.play(2.5)
            assert next_trip(client, reports).data_set == f"{DEVICE}/LLN0$Events"
        with connected(port) as (client, reports):
            client.write(name(f"{buffered.item}$ResvTms"), IntData(5))
            client.write(name(f"{buffered.item}$EntryID"), OctetStringData(last_seen))
            client.write(name(f"{buffered.item}$RptEna"), BoolData(True))
            assert next_trip(client, reports).entry_id != last_seen


def test_a_record_can_be_downloaded_but_nothing_deleted_and_nothing_else_read(tmp_path):
    port = free_port()
    with running(tmp_path, mms={"port": port}) as rig, connected(port) as (client, _):
        rig.play(2.5)
        (path,) = rig.wait(rig.records)
        assert path.name.encode() in client.request(tlv("bf4d", tlv("a0", tlv("19", b"COMTRADE")))).content
        record = comtrade.Comtrade()
        record.read(
            io.StringIO(download(client, f"COMTRADE/{path.name}").decode()),
            download(client, f"/COMTRADE/{path.stem}.dat"),
        )
        assert max(record.analog[record.analog_channel_ids.index("3U0")]) > 5000
        with pytest.raises(errors.MmsError):
            client.request(tlv("bf4c", tlv("19", f"COMTRADE/{path.name}".encode())))
        with pytest.raises(errors.MmsError):
            download(client, "../journal.sqlite")
        assert path.exists()


@pytest.mark.parametrize("control_from", [[], ["192.0.2.1"]])
def test_control_is_refused_unless_the_client_is_named(tmp_path, control_from):
    port = free_port()
    with (
        running(tmp_path, mms={"port": port, "control_from": control_from}) as rig,
        connected(port) as (client, _),
    ):
        rig.wait(lambda: client.read(name("LLN0$ST$Beh$stVal")).value == 1)
        with pytest.raises(errors.MmsError):
            control.operate(client, name("LLN0$CO$Mod"), IntData(5))
        rig.tick()
    assert rig.commands == []


def test_a_named_client_sets_the_mode_and_test_mode_marks_the_data(tmp_path):
    port = free_port()
    with (
        running(tmp_path, mms={"port": port, "control_from": ["127.0.0.1"]}) as rig,
        connected(port) as (client, _),
    ):

        def quality():
            return [bit for bit, on in enumerate(report.bits_of(client.read(name("PTRC1$ST$Tr$q")))) if on]

        def accepted(item, value, test=False):
            with rig.ticking(), suppress(errors.MmsError):
                return control.operate(client, name(item), value, test=test) or True

        rig.wait(lambda: accepted("LLN0$CO$Mod", IntData(3)))
        rig.mode = "test"
        rig.wait(lambda: quality() == [11] and client.read(name("PTRC1$ST$Beh$stVal")).value == 3)
        assert not accepted("LLN0$CO$LEDRs", True)
        assert not accepted("LLN0$CO$Mod", IntData(9))
        rig.wait(lambda: accepted("LLN0$CO$LEDRs", True, test=True))
        rig.wait(lambda: accepted("LPHD1$CO$Sim", True))
        rig.wait(lambda: rig.commands == [SetMode("test"), Reset(), SetSimulation(True)])
        wait_until(lambda: quality() == [1])  # invalid, once the protection process is silent


def tap(listener, port, segments):
    """Passes one connection on to `port`, noting what goes each way."""

    def copy(source, target, from_server):
        with suppress(OSError):
            while data := source.recv(1400):
                segments.append((from_server, data))
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
        back = threading.Thread(target=copy, args=(far, near, True), daemon=True)
        back.start()
        copy(near, far, False)
        back.join(10)


@contextmanager
def tapped(port, segments):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=tap, args=(listener, port, segments), daemon=True).start()
        yield listener.getsockname()[1]


def dissected(tmp_path, segments, condition):
    """tshark's line for each frame that matches."""
    with (tmp_path / "mms.pcap").open("wb") as file:
        writer, sent = dpkt.pcap.Writer(file), [1, 1]
        for from_server, data in list(segments):
            ends = {"sport": 102, "dport": 40_000} if from_server else {"sport": 40_000, "dport": 102}
            tcp = dpkt.tcp.TCP(
                seq=sent[from_server], ack=sent[not from_server], flags=dpkt.tcp.TH_ACK, data=data, **ends
            )
            sent[from_server] += len(data)
            writer.writepkt(
                dpkt.ethernet.Ethernet(data=dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\1", p=6, data=tcp)),
                0,
            )
    command = [checker("tshark"), "-r", tmp_path / "mms.pcap", "-Y", condition]
    return subprocess.run(command, capture_output=True, check=True).stdout


def test_tshark_finds_no_malformed_frame(tmp_path):
    port, segments = free_port(), []
    with (
        running(tmp_path, mms={"port": port}) as rig,
        tapped(port, segments) as tapped_port,
        connected(tapped_port) as (client, reports),
    ):
        model.discover(client)
        rcb.enable(client, name("LLN0$BR$brcbEvents01"))
        rig.play(1)
        next_trip(client, reports)
    assert dissected(tmp_path, segments, "mms.informationReport_element")
    assert dissected(tmp_path, segments, "_ws.malformed") == b""


@pytest.mark.parametrize("control_from", [[], ["192.0.2.1"]])
def test_the_icd_is_valid_scl_and_keeps_names_as_text(tmp_path, control_from):
    settings = settings_with(scenario(HOSTILE), tmp_path, mms={"control_from": control_from})
    document = etree.fromstring(icd(ied_model.build(settings)))
    assert document.find(".//{*}LN[@lnClass='PTRC'][@inst='2']").get("desc") == HOSTILE
    trips = document.findall(".//{*}DataSet[@name='Trips']/{*}FCDA")
    assert [(m.get("doName"), m.get("lnInst"), m.get("daName")) for m in trips] == [
        (data_object, str(n), attribute)
        for data_object in ("Tr", "OpCls")
        for n in range(1, 5)
        for attribute in ("general", "q")
    ]
    etree.XMLSchema(file=shared("scl/xsd-2007B4/SCL.xsd")).assertValid(document)


@pytest.mark.parametrize("control_from", [[], ["192.0.2.1"]])
def test_the_icd_breaks_no_rule_of_iecs_namespace_files(tmp_path, control_from):
    settings = load_settings(ROOT / "deploy/station.toml")
    station = Station(mms={"control_from": control_from})
    (tmp_path / "a.icd").write_bytes(icd(ied_model.build(settings.model_copy(update={"station": station}))))
    command = [sys.executable, shared("scl/nsd_check.py"), tmp_path / "a.icd", shared("scl/nsd")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ([line for line in done.stdout.splitlines() if "ERROR" in line], done.returncode) == ([], 0)


def test_every_value_in_the_icd_is_served_and_cannot_be_written(tmp_path):
    data = tomllib.loads((ROOT / "deploy/station.toml").read_text().replace('"L1"', "'城东 <1>'"))
    data["process_bus"]["sv"][0]["svcb_ref"] = "BUS1MU01/LLN0$MS$MSVCB01"
    data["process_bus"]["trip_goose"]["go_id"] = "earth fault trips"
    built = ied_model.build(Settings.model_validate(data))
    document = etree.fromstring(icd(built))
    stated = {}
    for value in document.iterfind(".//{*}DOI/{*}DAI/{*}Val"):
        attribute, data_object, node = list(value.iterancestors())[:3]
        fc = "SP" if attribute.get("name") == "setSrcRef" else "DC"
        owner = "".join(node.get(key, "") for key in ("prefix", "lnClass", "inst"))
        stated[f"{owner}${fc}${data_object.get('name')}${attribute.get('name')}"] = value.text or ""
    assert stated["PTRC1$DC$NamPlt$dU"] == "城东 <1>"
    assert stated["LSVS1$SP$SvCBRef$setSrcRef"] == "BUS1MU01/LLN0.MSVCB01"
    assert stated["LGOS2$SP$GoCBRef$setSrcRef"] == "BAYS2CTRL/LLN0.gcbPos"
    control = document.find(".//{*}GSEControl")
    assert control.get("appID") == "earth fault trips"
    stated["LLN0$GO$gcbTrip$GoID"] = control.get("appID")
    stated["LLN0$GO$gcbTrip$ConfRev"] = int(control.get("confRev"))
    stated["LLN0$GO$gcbTrip$DatSet"] = f"{DEVICE}/LLN0${control.get('datSet')}"
    stated["LLN0$EX$NamPlt$ldNs"] = document.findtext(".//{*}DA[@name='ldNs']/{*}Val")
    for block in document.iterfind(".//{*}ReportControl"):
        owner = f"LLN0${'BR' if block.get('buffered') == 'true' else 'RP'}${block.get('name')}04"
        stated |= {f"{owner}${key[0].upper()}{key[1:]}": int(block.get(key)) for key in ("confRev", "intgPd")}
    with served(built, tmp_path) as (_, port), connected(port) as (client, _):
        found = {item: client.read(name(item)).value for item in stated}
        assert {
            item: value.decode() if item.endswith("dU") else value for item, value in found.items()
        } == stated
        for item in ("LSVS1$SP$SvCBRef$setSrcRef", "LLN0$DC$NamPlt$vendor"):
            with pytest.raises(errors.DataAccessError):
                client.write(name(item), client.read(name(item)))


@contextmanager
def served(built, folder):
    server, port = IedServer(built, folder, lambda _: False, lambda *_: False), free_port()
    server.start(("127.0.0.1", port))
    try:
        yield server, port
    finally:
        server.close()


@pytest.mark.parametrize("clock", [ClockState(False), ClockState(True, 0.0009)])
def test_time_stamps_carry_the_clocks_state(tmp_path, clock):
    built = ied_model.build(settings_with(scenario(), tmp_path))
    with served(built, tmp_path) as (server, port), connected(port) as (client, _):
        server.show({"PTRC1.Tr": {"general": True}}, 1e9, clock)
        wait_until(lambda: client.read(name("PTRC1$ST$Tr$general")).value)
        assert client.read(name("PTRC1$ST$Tr$t")).quality == clock.time_quality


def test_the_relay_stamps_with_this_hosts_clock_and_lists_files_before_any_record(tmp_path):
    port = free_port()
    with running(tmp_path, mms={"port": port}) as rig, connected(port) as (client, _):
        stamp = client.read(name("PTRC1$ST$Tr$t"))
        assert (not stamp.quality & 0x20) == clock_state().synchronised
        for folder in (b"", tlv("a0", tlv("19", b"COMTRADE")), tlv("a0", tlv("19", b"/COMTRADE/"))):
            assert b".cfg" not in client.request(tlv("bf4d", folder)).content
        assert not rig.records()


def joins(port, stack):
    """A new client, or None if the server has no place for it."""
    with suppress(errors.MmsError, OSError):
        return stack.enter_context(connected(port))[0]


def answers(client):
    with suppress(errors.MmsError, OSError):
        return client.read(name("LLN0$DC$NamPlt$vendor")).value == "linesel"
    return False


@pytest.mark.parametrize("greeting", [b"", b"\x03", bytes.fromhex("0300000b06e00000000100")])
def test_connections_that_never_associate_leave_every_place_to_the_clients(tmp_path, greeting):
    built = ied_model.build(settings_with(scenario(), tmp_path))
    with served(built, tmp_path) as (_, port), ExitStack() as stack:
        for _ in range(4 * MOST_CLIENTS):
            stack.enter_context(socket.create_connection(("127.0.0.1", port), 60)).sendall(greeting)
        clients = [wait_until(lambda: joins(port, stack)) for _ in range(MOST_CLIENTS)]
        assert joins(port, stack) is None
        assert all(map(answers, clients))
    limit = etree.fromstring(icd(built)).find(".//{*}DynAssociation").get("max")
    assert f"up to {limit} clients" in (ROOT / "docs/iec61850.md").read_text(encoding="utf-8")


def test_only_a_full_server_drops_its_most_silent_client(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "LONGEST_SILENCE_S", 0.0)
    monkeypatch.setattr(connections, "LOOK_EVERY_S", 3600)
    built = ied_model.build(settings_with(scenario(), tmp_path))
    with served(built, tmp_path) as (server, port), ExitStack() as stack:
        silent, *others = (joins(port, stack) for _ in range(MOST_CLIENTS - 1))
        assert all(map(answers, [silent, *others]))
        server._watch._review(0)
        server._watch._review(1000)
        assert answers(silent)
        time.sleep(0.05)  # the kernel counts silence in ticks
        others.append(joins(port, stack))
        assert all(map(answers, others))
        server._watch._review(1001)
        assert not answers(silent)
        assert all(map(answers, others))
        assert wait_until(lambda: joins(port, stack))


def test_a_vanished_client_is_given_up_as_soon_as_the_librarys_keep_alive_would(tmp_path):
    built = ied_model.build(settings_with(scenario(), tmp_path))
    options = socket.TCP_USER_TIMEOUT, socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT
    with served(built, tmp_path) as (_, port), connected(port):
        ((timeout_ms, idle_s, interval_s, probes),) = [
            [link.getsockopt(socket.IPPROTO_TCP, option) for option in options]
            for link, traffic in connections._sockets(port)
            if traffic.spoke
        ]
    assert timeout_ms / 1000 == idle_s + probes * interval_s == 9


@pytest.mark.parametrize("count", [MOST_CLIENTS - 1, MOST_CLIENTS])
def test_a_crowded_server_that_hangs_does_not_answer(tmp_path, count):
    """It hangs in the one request that its clients have made, so that none lies unread."""
    hung, freed = threading.Event(), threading.Event()
    built, place = ied_model.build(settings_with(scenario(), tmp_path)), ("127.0.0.1", free_port())
    server = IedServer(built, tmp_path, lambda _: hung.set() or not freed.wait(60), lambda _: False)
    with closing(server), ThreadPoolExecutor() as pool, ExitStack() as stack:
        server.start(place)
        clients = [joins(place[1], stack) for _ in range(count)]
        server.ask(place, 60)
        stack.callback(freed.set)
        pool.submit(download, clients[0], "COMTRADE/a.cfg")
        assert hung.wait(60)
        with pytest.raises(TimeoutError):
            server.ask(place, 0.2)
        freed.set()
        server.ask(place, 60)
        assert all(map(answers, clients))


def test_the_library_is_stopped_only_once_it_has_no_client_to_report_to(tmp_path, monkeypatch):
    left = []

    def watched(function, *arguments, **result):
        if function == "IedServer_stop":
            left.append(call("IedServer_getNumberOfOpenConnections", *arguments, result=ctypes.c_int))
        return call(function, *arguments, **result)

    monkeypatch.setattr("protocols.mms.server.call", watched)
    monkeypatch.setattr("protocols.mms.server.EMPTY_WITHIN_S", 60)
    with (
        ExitStack() as stack,
        served(ied_model.build(settings_with(scenario(), tmp_path)), tmp_path) as (_, port),
    ):
        rcb.enable(joins(port, stack), name("LLN0$BR$brcbEvents01"))
    assert left == [0]


def test_the_expected_and_the_received_revision_are_shown_apart(tmp_path):
    port = free_port()
    with running(tmp_path, mms={"port": port}) as rig, connected(port) as (client, _):
        rig.conf_rev = 7
        rig.wait(lambda: client.read(name("LSVS1$ST$RxConfRevNum$stVal")).value == 7)
        assert client.read(name("LSVS1$ST$ConfRevNum$stVal")).value == 1


def test_the_icd_command_describes_the_shipped_station():
    document = etree.fromstring(linesel("icd", ROOT / "deploy/station.toml").stdout_bytes)
    assert len(document.findall(".//{*}LN[@lnClass='PTOV']")) == 2


def test_the_manual_has_the_present_model():
    assert ied_model.manual() in (ROOT / "docs/iec61850.md").read_text(encoding="utf-8")
