"""The certificates that the station's servers share, and the role of each client."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from settings.base import Name, Table
from settings.text import has_control_characters


def _absolute(path: str) -> str:
    if not path.startswith("/") or has_control_characters(path):
        raise ValueError("should be a full path, such as /etc/linesel/tls/relay.pem")
    return path


_File = Annotated[str, Field(max_length=1024), AfterValidator(_absolute)]


class Tls(Table):
    """TLS for each server that has a `tls_port`. A client is known by its certificate's common name."""

    certificate: _File
    """The relay's certificate, followed by any intermediate ones, as a PEM file."""
    key: _File
    """Its private key, as a PEM file without a password."""
    authority: _File
    """The authorities whose client certificates are trusted, as one PEM file."""
    operators: tuple[Name, ...] = ()
    """Clients that may read and give commands."""
    viewers: tuple[Name, ...] = ()
    """Clients that may only read. A client in neither list is turned away."""

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        if both := [name for name in self.operators if name in self.viewers]:
            raise ValueError(f'"{both[0]}" is among both the operators and the viewers')
        return self
