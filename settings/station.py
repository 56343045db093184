"""Storage and the servers. A listener exists only if its table does."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from settings.base import Name, Table
from settings.iec104 import Iec104Server
from settings.listener import LOOPBACK as LOOPBACK
from settings.listener import Address, Listener, SecurableListener
from settings.security import Tls

Mode = Literal["on", "blocked", "test", "test/blocked", "off"]
LOGICAL_DEVICE = "PROT"


def host_name(text: str) -> str:
    """As a Host header is compared with it. Raises ValueError."""
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", text, re.ASCII):
        raise ValueError("should be a host name such as relay.example.net, without a port")
    return text.lower().removesuffix(".")


class RemoteIo(Table):
    """The Modbus TCP device whose coils open and close the breakers."""

    address: Address
    """Its IPv4 address."""
    port: int = Field(502, ge=1, le=65535)
    """Its TCP port."""
    unit: int = Field(1, ge=0, le=255)
    """Its unit identifier."""
    timeout_s: float = Field(0.5, ge=0.05, le=5)
    """Without an answer in this time the connection is dropped, and an alarm raised."""
    function: Literal[5, 6, 15, 16] = 5
    """The Modbus function to write with: 5 or 15 for coils, 6 or 16 for a device that has only registers."""
    first_register: int = Field(0, ge=0, le=65535)
    """With function 6 or 16, the register that holds coil 0."""
    coils_per_register: Literal[1, 8, 16] = 16
    """With function 6 or 16. The lowest bit is the first coil, and bits that are no feeder's are written as 0."""


class ModbusServer(Listener):
    """The read-only Modbus TCP status server."""

    port: int = Field(502, ge=1, le=65535)
    """Its TCP port."""


class MmsServer(SecurableListener):
    """The IEC 61850 server."""

    port: int = Field(102, ge=1, le=65535)
    """Its TCP port."""
    control_from: tuple[Address, ...] = ()
    """Clients that may give commands without TLS. With none, the plain port is read-only."""


class WebServer(SecurableListener):
    """The read-only live page, `/healthz` and `/metrics`."""

    port: int = Field(8080, ge=1, le=65535)
    """Its TCP port."""
    host_names: tuple[Annotated[str, AfterValidator(host_name)], ...] = ()
    """Names by which browsers reach it. An address and `localhost` always work; any other name is refused."""


class Storage(Table):
    """The event journal and the fault records."""

    directory: str | None = Field(None, min_length=1, max_length=1024)
    """By default the service's state directory, or else `~/.local/state/linesel`."""
    max_events: int = Field(100_000, ge=100, le=10_000_000)
    """The oldest events beyond this are deleted."""
    max_records_mb: int = Field(1000, ge=1, le=1_000_000)
    """The oldest records beyond this are deleted, first those in which no fault was selected."""
    pre_fault_s: float = Field(0.6, ge=0.4, le=3)
    """Recorded before each start."""
    longest_record_s: float = Field(10, ge=2, le=60)
    """A longer disturbance is cut off here; a later trip begins a new record."""
    comtrade_revision: Literal[1999, 2013] = 2013
    """1999 is for older viewers. It is rounded, so a replay may differ, and cannot say how good the clock was."""


class Station(Table):
    """The relay as a device of the station."""

    name: Name | None = None
    """The substation's name, for fault records and pages. Without it `ied_name` stands in."""
    ied_name: str = Field("LINESEL", pattern=r"^[A-Za-z][A-Za-z0-9_]{0,59}$")
    """Its IEC 61850 name, and the recording device of its fault records."""
    mode: Mode = "on"
    """Its mode until an operator commands another. Only `on` writes Modbus coils; `test` marks the trip GOOSE as a test."""
    storage: Storage = Storage()
    remote_io: RemoteIo | None = None
    modbus: ModbusServer | None = None
    mms: MmsServer | None = None
    iec104: Iec104Server | None = None
    web: WebServer | None = None
    tls: Tls | None = None

    @property
    def securable(self) -> dict[str, SecurableListener]:
        """Those of the servers in use that can have TLS, by key."""
        return {key: table for key, table in self if isinstance(table, SecurableListener)}

    @property
    def uses_tls(self) -> bool:
        return any(listener.tls_port for listener in self.securable.values())

    @model_validator(mode="after")
    def _certificates_for_tls(self) -> Self:
        for key, listener in self.securable.items():
            if listener.tls_port and not self.tls:
                raise ValueError(f"{key}.tls_port needs a [station.tls] table; `linesel certs` prints one")
        return self
