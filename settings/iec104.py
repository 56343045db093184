"""The IEC 60870-5-104 server."""

from pydantic import Field

from settings.listener import Address, SecurableListener


class Iec104Server(SecurableListener):
    """The IEC 60870-5-104 server."""

    port: int = Field(2404, ge=1, le=65535)
    """Its TCP port."""
    common_address: int = Field(1, ge=1, le=65534)
    """The common address of its ASDUs."""
    control_from: tuple[Address, ...] = ()
    """Masters that may give commands without TLS. With none, the plain server is read-only."""
