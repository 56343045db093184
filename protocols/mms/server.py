"""An MMS server on libiec61850's dynamic model. Its handlers run in the library's threads."""

import ctypes
import errno
import socket
from collections.abc import Callable, Mapping
from contextlib import closing
from ctypes import (
    CFUNCTYPE,
    c_bool,
    c_char_p,
    c_float,
    c_int,
    c_uint8,
    c_uint16,
    c_uint32,
    c_uint64,
    c_void_p,
)
from pathlib import Path
from typing import Any

from protocols.ethernet import mac_bytes
from protocols.host_clock import ClockState
from protocols.libiec61850 import function
from protocols.mms.client import IedClient
from protocols.mms.connections import ConnectionWatch
from protocols.mms.model import MOST_CLIENTS, Attribute, DataClass, Enumeration, GooseControl, IedModel

Value = bool | int | float
Operate = Callable[[str, int, bool, str], bool]
"""Given the object, the value, the command's test flag and the client's address: whether it was carried out."""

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
_CONTROL_ACCEPTED, _CONTROL_DENIED, _MMS_BOOLEAN, _GOOSE_BLOCK, _WRITE = -1, 3, 2, 7, 1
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


def _call(name: str, *arguments: Any, result: Any = c_void_p) -> Any:
    """Plain ints are pointers and str is text; any other argument is given as its ctypes type."""
    values = [
        c_char_p(a.encode()) if isinstance(a, str) else c_void_p(a) if a is None or isinstance(a, int) else a
        for a in arguments
    ]
    return function(name, result, *map(type, values))(*values)


class IedServer:
    """Serves an IED's model, its reports and controls, and a folder of files."""

    def __init__(self, ied: IedModel, files: Path, may_read: Callable[[str], bool], operate: Operate) -> None:
        """Clients may list `files`, and read those whose relative name `may_read` accepts."""
        self._attributes: dict[str, tuple[int, str]] = {}
        self._controls: dict[str, int] = {}
        self._shown: dict[str, Mapping[str, Value]] = {}
        self._callbacks: list[Any] = []  # the library holds only their addresses
        self._ied = ied
        self._port = 0
        self._watch: ConnectionWatch | None = None
        self._model = self._build(ied)
        self._handle = self._create(files)
        self._guard(may_read)
        for reference, node in self._controls.items():
            self._accept_control(reference, node, operate)

    def start(self, port: int) -> None:
        """Raises OSError if it cannot listen."""
        socket.create_server((self._ied.address, port)).close()  # the library would hide the cause
        _call("IedServer_setLocalIpAddress", self._handle, self._ied.address)
        _call("IedServer_start", self._handle, c_int(port))
        if not _call("IedServer_isRunning", self._handle, result=c_bool):
            raise OSError(errno.EADDRNOTAVAIL, "libiec61850 did not start")
        _call("IedServer_enableGoosePublishing", self._handle)  # only sets GoEna: the publisher is not ours
        self._port, self._watch = port, ConnectionWatch(port)

    def ask(self, address: str, timeout_s: float) -> None:
        """Raises OSError if the started server does not answer.

        The last free place is a client's, so with so many clients it is their requests that are looked at.
        """
        assert self._watch
        waits_s = self._watch.waits_s()
        if len(waits_s) < MOST_CLIENTS - 1:
            with closing(IedClient(address, self._port, timeout_s)) as client:
                client.read_status(f"{self._ied.name}{self._ied.device}/LLN0.Beh.stVal")
        elif max(waits_s) > timeout_s:
            raise OSError(errno.ETIMEDOUT, "its clients' requests lie unread")

    def show(self, objects: Mapping[str, Mapping[str, Value]], wall_s: float, clock: ClockState) -> None:
        """Set attributes by object, as {"PTRC1.Tr": {"general": True, "q": 0}}. What changes gets this time."""
        changed = {name: values for name, values in objects.items() if self._shown.get(name) != values}
        self._shown |= changed
        flags = (c_bool(clock.time_quality & bit) for bit in _TIME_FLAGS)
        _call("IedServer_lockDataModel", self._handle)
        try:
            _call(
                "IedServer_setTimeQuality", self._handle, *flags, c_int(clock.time_quality & _TIME_ACCURACY)
            )
            for name, values in changed.items():
                if f"{name}.t" in self._attributes:
                    self._set(f"{name}.t", round(wall_s * 1000))
                for attribute, value in values.items():
                    self._set(f"{name}.{attribute}", value)
        finally:
            _call("IedServer_unlockDataModel", self._handle)

    def close(self) -> None:
        if self._watch:
            self._watch.close()
        _call("IedServer_stop", self._handle)
        _call("IedServer_destroy", self._handle)
        _call("IedModel_destroy", self._model)

    def _set(self, reference: str, value: Value) -> None:
        handle, kind = self._attributes[reference]
        name, c_type = _UPDATES[kind]
        function(f"IedServer_update{name}", None, c_void_p, c_void_p, c_type)(self._handle, handle, value)

    def _build(self, ied: IedModel) -> int:
        model: int = _call("IedModel_create", ied.name)
        device = _call("LogicalDevice_create", ied.device, model)
        handles = [_call("LogicalNode_create", node.name, device) for node in ied.nodes]
        for node, handle in zip(ied.nodes, handles, strict=True):
            for name, data_class in node.objects.items():
                self._add_object(handle, f"{node.name}.{name}", data_class)
            for reference, text in node.texts.items():
                self._set_text(f"{node.name}.{reference}", text)
        for name, members in ied.datasets.items():
            dataset = _call("DataSet_create", name, handles[0])
            for member in members:
                parts = filter(None, (member.node.name, member.fc, member.data_object, member.attribute))
                _call("DataSetEntry_create", dataset, "$".join(parts), c_int(-1), None)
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
                _call("ReportControlBlock_create", *block, c_uint32(report.conf_rev), *options, *times)
        if ied.goose:
            _add_goose(handles[0], ied.goose)
        return model

    def _add_object(self, parent: int, reference: str, data_class: DataClass) -> None:
        handle = _call("DataObject_create", reference.rpartition(".")[2], parent, c_int(0))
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
        handle = _call("DataAttribute_create", attribute.name, parent, *typed)
        self._attributes[reference] = handle, basic
        for member in kind if isinstance(kind, tuple) else ():
            self._add_attribute(handle, reference, member, fc, triggers)
        if attribute.value and isinstance(kind, Enumeration):
            ordinal = c_int(kind.first + kind.literals.index(attribute.value))
            _preset(handle, _call("MmsValue_newIntegerFromInt32", ordinal))
        elif attribute.value:
            self._set_text(reference, attribute.value)

    def _set_text(self, reference: str, text: str) -> None:
        handle, kind = self._attributes[reference]
        _preset(
            handle,
            _call("MmsValue_newMmsString" if kind == "Unicode255" else "MmsValue_newVisibleString", text),
        )

    def _create(self, files: Path) -> int:
        config = _call("IedServerConfig_create")
        _call("IedServerConfig_setFileServiceBasePath", config, f"{files}/")
        _call("IedServerConfig_setMaxMmsConnections", config, c_int(MOST_CLIENTS))
        _call("IedServerConfig_setReportBufferSize", config, c_int(REPORT_BUFFER_BYTES))
        for switch in ("enableDynamicDataSetService", "enableLogService", "useIntegratedGoosePublisher"):
            _call(f"IedServerConfig_{switch}", config, c_bool(False))
        handle: int = _call("IedServer_createWithConfig", self._model, None, config)
        _call("IedServerConfig_destroy", config)
        _call("IedServer_setServerIdentity", handle, self._ied.vendor, self._ied.name, self._ied.version)
        return handle

    def _callback(self, handler: Callable[..., Any], result: Any, *arguments: Any) -> int | None:
        self._callbacks.append(CFUNCTYPE(result, *arguments)(handler))
        return ctypes.cast(self._callbacks[-1], c_void_p).value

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

        on_file = self._callback(file_access, c_int, c_void_p, c_void_p, c_int, c_char_p, c_void_p)
        _call(
            "MmsServer_installFileAccessHandler", _call("IedServer_getMmsServer", self._handle), on_file, None
        )
        on_block = self._callback(block_access, c_bool, c_void_p, c_void_p, c_int, *[c_void_p] * 4, c_int)
        _call("IedServer_setControlBlockAccessHandler", self._handle, on_block, None)
        for fc in ("CF", "DC", "SP"):
            _call("IedServer_setWriteAccessPolicy", self._handle, c_int(_FC[fc]), c_int(1))

    def _accept_control(self, reference: str, node: int, operate: Operate) -> None:
        # Carried out in the check, the one place from which a refusal reaches the client.
        def check(action: int, _parameter: int, value: int, test: bool, _interlock: bool) -> int:
            client = _call("ControlAction_getClientConnection", action)
            peer = _call("ClientConnection_getPeerAddress", client, result=c_char_p) if client else None
            if _call("MmsValue_getType", value, result=c_int) == _MMS_BOOLEAN:
                number = int(_call("MmsValue_getBoolean", value, result=c_bool))
            else:
                number = _call("MmsValue_toInt32", value, result=c_int)
            done = operate(reference, number, test, (peer or b"").decode().partition(":")[0])
            return _CONTROL_ACCEPTED if done else _CONTROL_DENIED

        on_check = self._callback(check, c_int, c_void_p, c_void_p, c_void_p, c_bool, c_bool)
        on_operate = self._callback(lambda *_: 1, c_int, c_void_p, c_void_p, c_void_p, c_bool)
        _call("IedServer_setPerformCheckHandler", self._handle, node, on_check, None)
        _call("IedServer_setControlHandler", self._handle, node, on_operate, None)


def _preset(attribute: int, value: int) -> None:
    """Before the server is made: it reads each ctlModel once, and has no call that updates a Unicode text."""
    _call("DataAttribute_setValue", attribute, value)
    _call("MmsValue_delete", value)


def _add_goose(node: int, goose: GooseControl) -> None:
    timing = c_uint32(goose.conf_rev), c_bool(False), c_int(goose.min_time_ms), c_int(goose.max_time_ms)
    block = _call("GSEControlBlock_create", goose.name, node, goose.go_id, goose.dataset, *timing)
    tagging = c_uint8(goose.vlan_priority), c_uint16(goose.vlan_id), c_uint16(goose.appid)
    _call(
        "GSEControlBlock_addPhyComAddress",
        block,
        _call("PhyComAddress_create", *tagging, c_char_p(mac_bytes(goose.mac))),
    )
