"""An MMS server on libiec61850's dynamic model. Its handlers run in the library's threads."""

import errno
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from ctypes import c_bool, c_char_p, c_float, c_int, c_uint8, c_uint16, c_uint32, c_uint64, c_void_p
from functools import partial
from pathlib import Path

from protocols.ethernet import mac_bytes
from protocols.host_clock import ClockState
from protocols.libiec61850 import Callbacks, call, function
from protocols.mms.client import IedClient
from protocols.mms.connections import ConnectionWatch, turn_away
from protocols.mms.controls import SETTING_GROUPS, Controls, Operate, source_of
from protocols.mms.model import MOST_CLIENTS, Attribute, DataClass, Enumeration, GooseControl, IedModel
from protocols.mms.updates import Updates
from protocols.tcp import Place, knock

Value = bool | int | float
Objects = Mapping[str, Mapping[str, Value]]

# Enumerations of the library's headers.
_FC = {"ST": 0, "MX": 1, "SP": 2, "CF": 4, "DC": 5, "EX": 11, "CO": 12}
_TYPES = {
    "BOOLEAN": 0,
    "INT32": 3,
    "INT8U": 6,
    "FLOAT32": 10,
    "Octet64": 13,
    "ObjRef": 19,
    "VisString255": 20,
}
_TYPES |= {"Unicode255": 21, "Timestamp": 22, "Quality": 23, "Check": 24, "Enum": 12, "Struct": 27}
_TRIGGERS = {"dchg": 1, "qchg": 2, "dupd": 4}
_REPORT_TRIGGERS = 1 | 2 | 8 | 16  # data and quality changes, integrity, general interrogation
_REPORT_FIELDS = 1 | 2 | 4 | 8 | 128  # sequence number, time, reason, dataset, confRev
_BUFFERED_FIELDS = 32 | 64  # overflow, entry
_FILE_LIST, _FILE_OPEN, _FILE_DENIED = 0, 1, 96
_GOOSE_BLOCK, _WRITE = 7, 1
_TIME_FLAGS, _TIME_ACCURACY = (0x80, 0x40, 0x20), 0x1F  # leap seconds known, failure, not synchronised
_UPDATES = {
    "BOOLEAN": ("BooleanAttributeValue", c_bool),
    "INT32": ("Int32AttributeValue", c_int),
    "Enum": ("Int32AttributeValue", c_int),
    "FLOAT32": ("FloatAttributeValue", c_float),
    "Quality": ("Quality", c_uint16),
    "Timestamp": ("UTCTimeAttributeValue", c_uint64),
}
REPORT_BUFFER_BYTES = 1 << 18
EMPTY_WITHIN_S = 3.0


class IedServer:
    """Serves an IED's model, its reports and controls, and a folder of files."""

    def __init__(self, ied: IedModel, files: Path, may_read: Callable[[str], bool], operate: Operate) -> None:
        """Clients may list `files`, and read those whose relative name `may_read` accepts."""
        self._attributes: dict[str, tuple[int, str]] = {}
        self._controls: dict[str, int] = {}
        self._shown: dict[str, Mapping[str, Value]] = {}
        self._callbacks = Callbacks()
        self._ied = ied
        self._groups: int | None = None
        self._watch: ConnectionWatch | None = None
        self._model = self._build(ied)
        self._handle = self._create(files)
        self._guard(may_read)
        self._updates = Updates()
        self._handlers = Controls(self._handle, operate, self._updates.wait)
        for reference, node in self._controls.items():
            self._handlers.accept(reference, node)
        if self._groups:
            self._handlers.accept_groups(self._groups)

    def start(self, place: Place, admit: Callable[[Place], object] = bool) -> None:
        """Raises OSError if it cannot listen. Unless `admit` says yes to a connection, nothing is read from it."""
        address, port = place

        def connected(_server: int, client: int, opened: bool, _parameter: int) -> None:
            if opened and (source := source_of(client)) and not admit(source):
                turn_away(port, source)

        on_connection = self._callbacks.add(connected, None, c_void_p, c_void_p, c_bool, c_void_p)
        call("IedServer_setConnectionIndicationHandler", self._handle, on_connection, None)
        self._updates.wait()
        self._updates.check()
        socket.create_server(place).close()  # the library would hide the cause
        call("IedServer_setLocalIpAddress", self._handle, address)
        call("IedServer_start", self._handle, c_int(port))
        if not call("IedServer_isRunning", self._handle, result=c_bool):
            raise OSError(errno.EADDRNOTAVAIL, "libiec61850 did not start")
        call("IedServer_enableGoosePublishing", self._handle)  # only sets GoEna: the publisher is not ours
        self._watch = ConnectionWatch(port)

    def ask(self, place: Place, timeout_s: float, source: Place | None = None) -> None:
        """Raises OSError if the started server does not answer.

        The last free place is a client's. So a crowded server gets only a connection that has ended already, which
        holds no place. That shows as much, since one thread both hangs up on it and answers every client.
        """
        assert self._watch
        if self._watch.count() < MOST_CLIENTS - 1:
            with closing(IedClient(*place, timeout_s, source)) as client:
                client.read_status(f"{self._ied.name}{self._ied.device}/LLN0.Beh.stVal")
        else:
            knock(place, timeout_s, source)

    def show(self, objects: Objects, wall_s: float, clock: ClockState) -> None:
        """Set attributes by object, as {"PTRC1.Tr": {"general": True, "q": 0}}. What changes gets this time.

        It does not wait, so a failure is raised by the next call. SETTING_GROUPS has the attribute ActSG.
        """
        self._updates.check()
        if changed := {name: values for name, values in objects.items() if self._shown.get(name) != values}:
            self._shown |= changed
            self._updates.add(partial(self._write, changed, wall_s, clock))

    def close(self) -> None:
        if self._watch:
            self._watch.close()
            self._empty(self._watch)
        self._updates.close()
        call("IedServer_stop", self._handle)
        call("IedServer_destroy", self._handle)
        call("IedModel_destroy", self._model)

    def _empty(self, watch: ConnectionWatch) -> None:
        """The library crashes if it is stopped while its thread sends a report."""
        until_s = time.monotonic() + EMPTY_WITHIN_S
        while time.monotonic() < until_s:
            with suppress(OSError):  # out of descriptors for now
                watch.hang_up_on_all()
            if not call("IedServer_getNumberOfOpenConnections", self._handle, result=c_int):
                return
            time.sleep(0.01)

    def _write(self, objects: Objects, wall_s: float, clock: ClockState) -> None:
        flags = (c_bool(clock.time_quality & bit) for bit in _TIME_FLAGS)
        call("IedServer_lockDataModel", self._handle)
        try:
            call("IedServer_setTimeQuality", self._handle, *flags, c_int(clock.time_quality & _TIME_ACCURACY))
            for name, values in objects.items():
                if name == SETTING_GROUPS:
                    group = c_uint8(int(values["ActSG"]))
                    call("IedServer_changeActiveSettingGroup", self._handle, self._groups, group)
                    continue
                if f"{name}.t" in self._attributes:
                    self._set(f"{name}.t", round(wall_s * 1000))
                for attribute, value in values.items():
                    self._set(f"{name}.{attribute}", value)
        finally:
            call("IedServer_unlockDataModel", self._handle)

    def _set(self, reference: str, value: Value) -> None:
        handle, kind = self._attributes[reference]
        name, c_type = _UPDATES[kind]
        function(f"IedServer_update{name}", None, c_void_p, c_void_p, c_type)(self._handle, handle, value)

    def _build(self, ied: IedModel) -> int:
        model: int = call("IedModel_create", ied.name)
        device = call("LogicalDevice_create", ied.device, model)
        handles = [call("LogicalNode_create", node.name, device) for node in ied.nodes]
        for node, handle in zip(ied.nodes, handles, strict=True):
            for name, data_class in node.objects.items():
                self._add_object(handle, f"{node.name}.{name}", data_class)
            for reference, text in node.texts.items():
                self._set_text(f"{node.name}.{reference}", text)
        for name, members in ied.datasets.items():
            dataset = call("DataSet_create", name, handles[0])
            for member in members:
                parts = filter(None, (member.node.name, member.fc, member.data_object, member.attribute))
                call("DataSetEntry_create", dataset, "$".join(parts), c_int(-1), None)
        for report in ied.reports:
            options = c_uint8(_REPORT_TRIGGERS), c_uint8(_REPORT_FIELDS | _BUFFERED_FIELDS * report.buffered)
            for number in range(1, report.instances + 1):
                block = (
                    f"{report.name}{number:02}",
                    handles[0],
                    None,
                    c_bool(report.buffered),
                    report.dataset,
                )
                times = c_uint32(0), c_uint32(report.integrity_ms)
                call("ReportControlBlock_create", *block, c_uint32(report.conf_rev), *options, *times)
        if ied.goose:
            _add_goose(handles[0], ied.goose)
        if ied.setting_groups:
            first, count = c_uint8(1), c_uint8(len(ied.setting_groups))
            self._groups = call("SettingGroupControlBlock_create", handles[0], first, count)
        return model

    def _add_object(self, parent: int, reference: str, data_class: DataClass) -> None:
        handle = call("DataObject_create", reference.rpartition(".")[2], parent, c_int(0))
        for name, part in data_class.parts:
            self._add_object(handle, f"{reference}.{name}", part)
        for attribute in data_class.attributes:
            self._add_attribute(
                handle,
                reference,
                attribute,
                attribute.fc,
                sum(map(_TRIGGERS.__getitem__, attribute.triggers)),
            )
            if attribute.fc == "CO":
                self._controls[reference] = handle

    def _add_attribute(self, parent: int, owner: str, attribute: Attribute, fc: str, triggers: int) -> None:
        reference, kind = f"{owner}.{attribute.name}", attribute.kind
        basic = kind if isinstance(kind, str) else "Enum" if isinstance(kind, Enumeration) else "Struct"
        typed = c_int(_TYPES[basic]), c_int(_FC[fc]), c_uint8(triggers), c_int(0), c_uint32(0)
        handle = call("DataAttribute_create", attribute.name, parent, *typed)
        self._attributes[reference] = handle, basic
        for member in kind if isinstance(kind, tuple) else ():
            self._add_attribute(handle, reference, member, fc, triggers)
        if attribute.value and isinstance(kind, Enumeration):
            ordinal = c_int(kind.ordinal(attribute.value))
            _preset(handle, call("MmsValue_newIntegerFromInt32", ordinal))
        elif attribute.value:
            self._set_text(reference, attribute.value)

    def _set_text(self, reference: str, text: str) -> None:
        handle, kind = self._attributes[reference]
        _preset(
            handle,
            call("MmsValue_newMmsString" if kind == "Unicode255" else "MmsValue_newVisibleString", text),
        )

    def _create(self, files: Path) -> int:
        config = call("IedServerConfig_create")
        call("IedServerConfig_setFileServiceBasePath", config, f"{files}/")
        call("IedServerConfig_setMaxMmsConnections", config, c_int(MOST_CLIENTS))
        call("IedServerConfig_setReportBufferSize", config, c_int(REPORT_BUFFER_BYTES))
        for switch in (
            "enableDynamicDataSetService",
            "enableLogService",
            "enableEditSG",
            "enableResvTmsForSGCB",
            "useIntegratedGoosePublisher",
        ):
            call(f"IedServerConfig_{switch}", config, c_bool(False))
        handle: int = call("IedServer_createWithConfig", self._model, None, config)
        call("IedServerConfig_destroy", config)
        call("IedServer_setServerIdentity", handle, self._ied.vendor, self._ied.name, self._ied.version)
        return handle

    def _guard(self, may_read: Callable[[str], bool]) -> None:
        """Left alone, the library lets any client delete files and write settings."""

        def file_access(_parameter: int, _client: int, service: int, name: bytes | None, _other: int) -> int:
            text = (name or b"").decode("latin-1").replace("\\", "/").strip("/")
            allowed = (service == _FILE_LIST and ".." not in text) or (
                service == _FILE_OPEN and may_read(text)
            )
            return 0 if allowed else _FILE_DENIED

        def block_access(_parameter: int, _client: int, block: int, *rest: int) -> bool:
            return (block, rest[-1]) != (_GOOSE_BLOCK, _WRITE)

        on_file = self._callbacks.add(file_access, c_int, c_void_p, c_void_p, c_int, c_char_p, c_void_p)
        call(
            "MmsServer_installFileAccessHandler", call("IedServer_getMmsServer", self._handle), on_file, None
        )
        on_block = self._callbacks.add(
            block_access, c_bool, c_void_p, c_void_p, c_int, *[c_void_p] * 4, c_int
        )
        call("IedServer_setControlBlockAccessHandler", self._handle, on_block, None)
        for fc in ("CF", "DC", "SP"):
            call("IedServer_setWriteAccessPolicy", self._handle, c_int(_FC[fc]), c_int(1))


def _preset(attribute: int, value: int) -> None:
    """Before the server is made: it reads each ctlModel once, and has no call that updates a Unicode text."""
    call("DataAttribute_setValue", attribute, value)
    call("MmsValue_delete", value)


def _add_goose(node: int, goose: GooseControl) -> None:
    timing = c_uint32(goose.conf_rev), c_bool(False), c_int(goose.min_time_ms), c_int(goose.max_time_ms)
    block = call("GSEControlBlock_create", goose.name, node, goose.go_id, goose.dataset, *timing)
    tagging = c_uint8(goose.vlan_priority), c_uint16(goose.vlan_id), c_uint16(goose.appid)
    call(
        "GSEControlBlock_addPhyComAddress",
        block,
        call("PhyComAddress_create", *tagging, c_char_p(mac_bytes(goose.mac))),
    )
