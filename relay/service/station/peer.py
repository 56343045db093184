"""Who is at the other end of a station server."""

from dataclasses import dataclass
from typing import Literal

Via = Literal["ctl", "mms", "iec104", "web"]


@dataclass(frozen=True, slots=True)
class Peer:
    """A client, as far as its server has established who it is."""

    via: Via
    name: str
    """For the journal: a local user, an address, or a certificate's identity with its address."""
    barred: str | None = None
    """Why it may give no command; None for an operator."""
