"""What is wrong with the files of `[station.tls]`, or soon will be. For `linesel check` and the station's alarm."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from protocols.tls.context import TlsFileError, server_context
from settings.security import Tls
from settings.station import Station

NOTICE = timedelta(days=30)  # time to have a certificate issued, and to visit the station
LOOK_EVERY_S = 10.0


class CertificateWatch:
    """Looks at the files now and then, so that a bad one shows before a restart needs it."""

    def __init__(self, station: Station) -> None:
        self._tls = station.tls if station.uses_tls else None
        self._due_s = float("-inf")
        self._problem: str | None = None

    def problem(self, now_s: float) -> str | None:
        """The alarm's text, at this time of a monotonic clock."""
        if self._tls and now_s >= self._due_s:
            self._due_s = now_s + LOOK_EVERY_S
            self._problem = " ".join(problems(self._tls, datetime.now(UTC))) or None
        return self._problem


def problems(tls: Tls, now: datetime) -> Iterator[str]:
    """A sentence for each."""
    try:
        server_context(tls.certificate, tls.key, tls.authority)
    except TlsFileError as error:
        yield f"TLS cannot start: {error}."
        return
    for path in dict.fromkeys((tls.certificate, tls.authority)):
        yield from lapses(Path(path), now)


def lapses(path: Path, now: datetime) -> Iterator[str]:
    """A sentence for each certificate in this PEM file that is not valid now, or will not be for long."""
    from cryptography import x509  # a relay without TLS is spared its memory

    try:
        found = [
            (each.subject.rfc4514_string(), each.not_valid_before_utc, each.not_valid_after_utc)
            for each in x509.load_pem_x509_certificates(path.read_bytes())
        ]
    except (OSError, ValueError, x509.InvalidVersion):
        yield f"The dates of the certificates in {path} cannot be read."
        return
    for subject, begins, ends in found:
        which = f"The certificate {subject} in {path}"
        if now < begins:
            yield f"{which} is not valid before {begins:%Y-%m-%d}: check this host's clock."
        elif now > ends - NOTICE:
            yield f"{which} {'expired' if now > ends else 'expires'} on {ends:%Y-%m-%d}."
