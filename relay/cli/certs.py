"""linesel certs"""

import ipaddress
import os
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import click
import tomli_w

from protocols.tls import authority
from protocols.tls.authority import Credential
from relay.cli.common import Failed, say
from settings.listener import LOOPBACK
from settings.station import host_name

AUTHORITY_DAYS = 3650
_AUTHORITY, _RELAY = "authority", "relay"
_USUAL_PORTS = {"mms": 3782, "iec104": 19998, "web": 8443}


def _clients(_context: click.Context, _option: click.Parameter, names: tuple[str, ...]) -> list[str]:
    for name in names:
        if name in (_AUTHORITY, _RELAY):
            raise click.BadParameter(f"{name!r} is the name of the {name}'s own files.")
        if not re.fullmatch(r"\w[\w.@-]*", name) or len(name.encode()) > 64:  # the longest common name
            raise click.BadParameter(f"{name!r} should be at most 64 letters, digits and _ . @ -")
    return list(dict.fromkeys(names))


def _hosts(_context: click.Context, _option: click.Parameter, hosts: tuple[str, ...]) -> list[str]:
    try:
        return [host if _is_address(host) else host_name(host) for host in hosts]
    except ValueError as error:
        raise click.BadParameter(f"each is an address, or {error}.") from None


def _is_address(host: str) -> bool:
    try:
        ipaddress.IPv4Address(host)
    except ValueError:
        return False
    return True


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--host",
    "hosts",
    multiple=True,
    callback=_hosts,
    help="An address or name by which clients reach the relay, besides this host's loopback.",
)
@click.option(
    "--operator", "operators", multiple=True, callback=_clients, help="A client that may give commands."
)
@click.option("--viewer", "viewers", multiple=True, callback=_clients, help="A client that may only read.")
@click.option(
    "--days",
    default=365,
    show_default=True,
    type=click.IntRange(1, AUTHORITY_DAYS),
    help="How long the relay's and the clients' certificates are valid.",
)
def command(folder: Path, hosts: list[str], operators: list[str], viewers: list[str], days: int) -> None:
    """Make a test authority and certificates for TLS in FOLDER, and print the settings that use them.

    Each option but --days may be repeated. Without clients it makes two, called operator and viewer.
    No file is ever overwritten: run it again to add a client, or to renew a pair that you have deleted.
    """
    if not (operators or viewers):
        operators, viewers = ["operator"], ["viewer"]
    if both := [name for name in operators if name in viewers]:
        raise click.UsageError(f"{both[0]!r} is both an operator and a viewer.")
    folder, now = folder.absolute(), datetime.now(UTC)
    until = now + timedelta(days)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        issuer = _issuer(folder, now)
        reached_as = list(dict.fromkeys([*hosts, LOOPBACK, "localhost"]))
        _provide(folder, _RELAY, partial(authority.server_credential, issuer, "linesel", reached_as, until))
        for name in operators + viewers:
            _provide(folder, name, partial(authority.client_credential, issuer, name, until))
    except OSError as error:
        raise Failed(f"{error.filename or folder}: {error.strerror}.") from None
    say(f"The relay's user must be able to read {_RELAY}.key. It needs none of the other keys.", err=True)
    click.echo(_settings(folder, hosts, operators, viewers).encode(errors="replace"), nl=False)


def _files(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.pem", folder / f"{name}.key"


def _issuer(folder: Path, now: datetime) -> Credential:
    certificate, key = _files(folder, _AUTHORITY)
    if not (certificate.exists() or key.exists()) and any(folder.glob("*.pem")):
        raise Failed(f"{folder} has certificates but not their authority. Use a new folder.")
    make = partial(authority.new_authority, "linesel test authority", now + timedelta(AUTHORITY_DAYS))
    _provide(folder, _AUTHORITY, make)
    try:
        issuer = Credential.from_pem(certificate.read_bytes(), key.read_bytes())
    except ValueError as error:
        raise Failed(f"{certificate} and {key.name} cannot sign: {error}. Use a new folder.") from None
    if issuer.certificate.not_valid_after_utc < now:
        raise Failed(f"{certificate} has expired. Use a new folder.")
    return issuer


def _provide(folder: Path, name: str, make: Callable[[], Credential]) -> None:
    certificate, key = _files(folder, name)
    if certificate.exists():
        say(f"Kept {certificate} as it is.", err=True)
        return
    if key.exists():
        raise Failed(f"{key} has no {certificate.name} beside it. Remove it to have a new pair made.")
    made = make()
    _write_new(key, made.key_pem, 0o600)
    _write_new(certificate, made.certificate_pem, 0o644)
    say(
        f"Made {certificate} and {key.name}, valid until {made.certificate.not_valid_after_utc:%Y-%m-%d}.",
        err=True,
    )


def _write_new(path: Path, content: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)


def _settings(folder: Path, hosts: list[str], operators: list[str], viewers: list[str]) -> str:
    """The servers' keys are comments, since the settings file may have their tables already."""
    certificate, key = _files(folder, _RELAY)
    files = {"certificate": certificate, "key": key, "authority": _files(folder, _AUTHORITY)[0]}
    table = {name: str(path) for name, path in files.items()} | {"operators": operators, "viewers": viewers}
    lines = [
        tomli_w.dumps({"station": {"tls": table}}),
        "# Add these keys to each server that is to have TLS:",
    ]
    for server, port in _USUAL_PORTS.items():
        lines += ["#", f"# [station.{server}]", f"# tls_port = {port}", "# plain = false"]
    if names := [f'"{host}"' for host in hosts if not _is_address(host)]:
        lines.append(f"# host_names = [{', '.join(names)}]")
    return "\n".join([*lines, ""])
