"""The server's side of TLS: its files, and what it makes of a client's certificate."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

_NOT_TLS = ("WRONG_VERSION_NUMBER", "HTTP_REQUEST", "UNKNOWN_PROTOCOL", "RECORD_LAYER_FAILURE")


class TlsFileError(Exception):
    """A certificate or key cannot be used. The message is a clause that names the file and the cause."""


@dataclass(frozen=True, slots=True)
class Identity:
    """What a verified certificate says of its holder."""

    name: str | None
    """The common name; None unless there is exactly one."""
    expires_s: float
    """Unix time."""


def server_context(certificate: str, key: str, authority: str) -> ssl.SSLContext:
    """TLS 1.2 or later, for clients of this authority alone. Raises TlsFileError."""

    def no_password() -> NoReturn:  # or OpenSSL would wait for one at the terminal
        raise TlsFileError(f"the key {key} is locked with a password")

    for kind, path in (("certificate", certificate), ("key", key), ("authority", authority)):
        _check_readable(kind, Path(path))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # an issuing authority will do, without its root
    context.options |= ssl.OP_NO_TICKET
    context.num_tickets = 0
    try:
        context.load_cert_chain(certificate, key, no_password)
    except OSError as error:
        cause = _words(error) or "one of them is not a PEM file of its kind"
        raise TlsFileError(f"the certificate {certificate} and the key {key} are no pair: {cause}") from None
    try:
        context.load_verify_locations(authority)
    except OSError:
        raise TlsFileError(f"the authority {authority} is not a PEM file of certificates") from None
    return context


def _check_readable(kind: str, path: Path) -> None:
    """OpenSSL does not say which file it failed on, and would wait for ever on a pipe."""
    try:
        if path.exists() and not path.is_file():
            raise TlsFileError(f"the {kind} {path} is not a file")
        path.open("rb").close()
    except OSError as error:
        raise TlsFileError(f"the {kind} {path} cannot be read: {error.strerror}") from None


def identity(connection: ssl.SSLSocket) -> Identity:
    certificate: Any = connection.getpeercert()
    names = [value for part in certificate["subject"] for key, value in part if key == "commonName"]
    return Identity(names[0] if len(names) == 1 else None, ssl.cert_time_to_seconds(certificate["notAfter"]))


def refusal(error: ssl.SSLError) -> str:
    """Why a handshake failed, as a clause about the client."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not accepted: {error.verify_message}"
    if error.reason == "PEER_DID_NOT_RETURN_A_CERTIFICATE":
        return "it showed no certificate"
    if error.reason in _NOT_TLS:
        return "it does not speak TLS"
    return f"the TLS handshake failed: {_words(error) or error.strerror}"


def _words(error: OSError) -> str:
    reason = error.reason if isinstance(error, ssl.SSLError) else error.strerror
    return (reason or "").lower().replace("_", " ")
