"""A test authority with an operator, a viewer and clients that must be turned away."""

import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

from protocols.tls import authority


def in_days(days):
    return datetime.now(UTC) + timedelta(days=days)


class Pki:
    """Clients: scada (operator), hmi (viewer), nobody (no role); expired and foreign, which both claim to be scada."""

    def __init__(self, folder):
        self.folder = folder / "tls"
        self.folder.mkdir()
        self.authority = authority.new_authority("Test authority", in_days(1000))
        self.write("authority", self.authority)
        self.renew_relay(in_days(365))
        for name in ("scada", "hmi", "nobody"):
            self.issue(name, name, in_days(365))
        self.issue("expired", "scada", in_days(-1))
        other = authority.new_authority("Another authority", in_days(1000))
        self.write("foreign", authority.client_credential(other, "scada", in_days(365)))
        files = {"certificate": "relay.pem", "key": "relay.key", "authority": "authority.pem"}
        self.table = {key: str(self.folder / name) for key, name in files.items()}
        self.table |= {"operators": ["scada"], "viewers": ["hmi"]}

    def write(self, file, credential):
        (self.folder / f"{file}.pem").write_bytes(credential.certificate_pem)
        (self.folder / f"{file}.key").write_bytes(credential.key_pem)
        (self.folder / f"{file}.key").chmod(0o600)

    def issue(self, file, name, until):
        self.write(file, authority.client_credential(self.authority, name, until))

    def renew_relay(self, until):
        self.write("relay", authority.server_credential(self.authority, "relay", ["127.0.0.1"], until))

    def context(self, client):
        """For None, a client without a certificate."""
        context = ssl.create_default_context(cafile=self.folder / "authority.pem")
        if client:
            context.load_cert_chain(self.folder / f"{client}.pem", self.folder / f"{client}.key")
        return context

    def connect(self, port, client):
        plain = socket.create_connection(("127.0.0.1", port), 60)
        return self.context(client).wrap_socket(plain, server_hostname="127.0.0.1")

    @contextmanager
    def tunnel(self, port, client):
        """A plain port that leads one connection to the TLS port, for a client that has no TLS of its own."""

        def carry():
            with suppress(OSError), listener.accept()[0] as near, self.connect(port, client) as far:
                other = {near: far, far: near}
                while True:
                    source = select.select([near, far], [], [])[0][0]
                    if not (data := source.recv(1 << 14)):
                        return
                    other[source].sendall(data)

        with socket.create_server(("127.0.0.1", 0)) as listener:
            threading.Thread(target=carry, daemon=True).start()
            yield listener.getsockname()[1]
