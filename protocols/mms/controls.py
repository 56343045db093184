"""Passes clients' controls and their choice of setting group on, and confirms each only once it is carried out."""

import threading
from collections.abc import Callable
from ctypes import c_bool, c_char_p, c_int, c_uint8, c_void_p
from dataclasses import dataclass

from protocols.libiec61850 import Callbacks, call
from protocols.tcp import Place

SETTING_GROUPS = "LLN0.SGCB"
REFUSED_WITHIN_S = 0.02  # a plain refusal needs no disk, and should not keep the object from other clients
# Enumerations of the library's headers.
_ACCEPTED, _BUSY, _DENIED = -1, 2, 3
_FAILED, _DONE, _WAITING = 0, 1, 2
_MMS_BOOLEAN, _CAUSE_UNKNOWN = 2, 0


@dataclass(frozen=True, slots=True)
class Control:
    """What a client asks for."""

    reference: str
    """The data object, as "LLN0.Mod", or SETTING_GROUPS."""
    value: int
    test: bool
    source: Place


Operate = Callable[[Control], bool]
"""Whether it was carried out. It may wait, for a bounded time."""


def source_of(client: int | None) -> Place | None:
    """The address and port of a ClientConnection; None if it has gone."""
    text = call("ClientConnection_getPeerAddress", client, result=c_char_p) if client else None
    address, _, port = (text or b"").decode().partition(":")
    return (address, int(port)) if port else None


class _Execution(threading.Thread):
    """A control under way. The library has one thread for all its clients, which must not wait for this."""

    def __init__(self, operate: Callable[[], bool]) -> None:
        super().__init__(daemon=True)
        self._operate = operate
        self.done = False
        self.start()

    def run(self) -> None:
        self.done = self._operate()

    @property
    def result(self) -> int:
        return _WAITING if self.is_alive() else _DONE if self.done else _FAILED


class Controls:
    """The handlers of one IedServer of the library."""

    def __init__(self, server: int, operate: Operate, wait_until_shown: Callable[[], None]) -> None:
        self._server, self._operate, self._wait_until_shown = server, operate, wait_until_shown
        self._callbacks = Callbacks()
        self._executions: dict[str, _Execution] = {}

    def accept(self, reference: str, data_object: int) -> None:
        def check(action: int, _parameter: int, value: int, test: bool, _interlock: bool) -> int:
            source = source_of(call("ControlAction_getClientConnection", action))
            return self._begin(Control(reference, _number(value), test, source)) if source else _DENIED

        def wait(action: int, *_: object) -> int:
            call("ControlAction_setAddCause", action, c_int(_CAUSE_UNKNOWN))  # or it blames a synchrocheck
            return self._executions[reference].result

        arguments = c_void_p, c_void_p, c_void_p, c_bool
        for name, handler in (
            ("PerformCheck", self._callbacks.add(check, c_int, *arguments, c_bool)),
            ("WaitForExecution", self._callbacks.add(wait, c_int, *arguments, c_bool)),
            ("Control", self._callbacks.add(lambda *_: _DONE, c_int, *arguments)),
        ):
            call(f"IedServer_set{name}Handler", self._server, data_object, handler, None)

    def accept_groups(self, block: int) -> None:
        """The library wants this answer at once, so its other clients wait meanwhile."""

        def select(_parameter: int, _block: int, group: int, client: int) -> bool:
            if (source := source_of(client)) is None:
                return False
            # Only for its result: an exception in a callback would leave the answer to chance.
            execution = _Execution(lambda: self._operate(Control(SETTING_GROUPS, group, False, source)))
            execution.join()
            return execution.done

        handler = self._callbacks.add(select, c_bool, c_void_p, c_void_p, c_uint8, c_void_p)
        call("IedServer_setActiveSettingGroupChangedHandler", self._server, block, handler, None)

    def _begin(self, control: Control) -> int:
        if (earlier := self._executions.get(control.reference)) and earlier.is_alive():
            return _BUSY  # its client has gone without waiting
        execution = self._executions[control.reference] = _Execution(lambda: self._carry_out(control))
        execution.join(REFUSED_WITHIN_S)
        return _DENIED if execution.result == _FAILED else _ACCEPTED

    def _carry_out(self, control: Control) -> bool:
        if done := self._operate(control):
            self._wait_until_shown()
        return done


def _number(value: int) -> int:
    if call("MmsValue_getType", value, result=c_int) == _MMS_BOOLEAN:
        return int(call("MmsValue_getBoolean", value, result=c_bool))
    return int(call("MmsValue_toInt32", value, result=c_int))
