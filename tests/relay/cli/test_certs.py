"""linesel certs, and what linesel check says of TLS."""

import os
import ssl
import stat
import tomllib
from contextlib import closing
from http.client import HTTPSConnection

import pytest
import tomli_w
from cryptography.hazmat.primitives import serialization

from relay.service.station import certificates
from relay.service.station.web import WebPage
from settings.security import Tls
from tests.relay.records import linesel
from tests.relay.service.station.pki import Pki, in_days
from tests.relay.service.station.rig import free_port
from tests.relay.service.station.server_bench import Bench

PLANT = """frequency_hz = 50
[[bus]]
name = "I"
rated_kv = 10
earthing = "resonant"
trip_delay_s = 0.5
residual_voltage = "3U0"
"""


def check(folder, **station):
    (folder / "a.toml").write_text(PLANT + tomli_w.dumps({"station": station}))
    return linesel("check", folder / "a.toml")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_printed_settings_and_the_certificates_work_as_they_are(tmp_path):
    folder = tmp_path / 'a "folder"'
    printed = linesel("certs", folder, "--host", "relay.example.net", "--host", "192.0.2.10").stdout
    pasted = "\n".join(line.lstrip("# ") for line in printed.splitlines() if "Add these" not in line)
    station = tomllib.loads(pasted)["station"]
    assert station["web"] == {"tls_port": 8443, "plain": False, "host_names": ["relay.example.net"]}
    result = check(tmp_path, **station)
    assert (result.exit_code, "TLS" in result.stdout, "certificate" in result.stdout) == (0, False, False)
    assert [stat.S_IMODE(key.stat().st_mode) for key in folder.glob("*.key")] == [0o600] * 4
    port = free_port()
    with closing(WebPage(Bench(tmp_path, tls=station["tls"], web={"tls_port": port, "plain": False}).image)):
        for client in ("operator", "viewer"):
            context = ssl.create_default_context(cafile=folder / "authority.pem")
            context.verify_flags |= ssl.VERIFY_X509_STRICT
            context.load_cert_chain(folder / f"{client}.pem", folder / f"{client}.key")
            with closing(HTTPSConnection("127.0.0.1", port, timeout=60, context=context)) as connection:
                connection.request("GET", "/healthz")
                names = {name for _, name in connection.sock.getpeercert()["subjectAltName"]}
                assert connection.getresponse().status == 200
    assert names == {"relay.example.net", "192.0.2.10", "127.0.0.1", "localhost"}


def test_a_second_run_adds_a_client_and_overwrites_nothing(tmp_path):
    linesel("certs", tmp_path, "--operator", "scada")
    before = contents(tmp_path)
    assert linesel("certs", tmp_path, "--operator", "scada", "--viewer", "hmi").exit_code == 0
    after = contents(tmp_path)
    assert (after.keys() - before.keys(), after | before) == ({"hmi.pem", "hmi.key"}, after)


@pytest.mark.parametrize(
    ("removed", "words"),
    [
        (["relay.pem"], "relay.key has no relay.pem"),
        (["authority.key"], "authority.key: No such file"),
        (["authority.key", "authority.pem"], "certificates but not their authority"),
    ],
)
def test_an_incomplete_folder_is_left_as_it_is(tmp_path, removed, words):
    linesel("certs", tmp_path)
    for file in removed:
        (tmp_path / file).unlink()
    before, result = contents(tmp_path), linesel("certs", tmp_path)
    assert (result.exit_code, words in result.stderr, contents(tmp_path)) == (1, True, before)


@pytest.mark.parametrize(
    "options",
    [
        "--viewer ../up",
        "--operator authority",
        "--viewer a --operator a",
        "--host relay:80",
        "--viewer " + "é" * 33,
    ],
)
def test_bad_names_make_nothing(tmp_path, options):
    assert (linesel("certs", tmp_path, *options.split()).exit_code, contents(tmp_path)) == (2, {})


@pytest.mark.parametrize(
    ("days", "words"), [(-1, "relay.pem expired on"), (29, "relay.pem expires on"), (31, None)]
)
def test_check_warns_a_month_before_the_end(tmp_path, days, words):
    pki = Pki(tmp_path)
    pki.renew_relay(in_days(days))
    said = check(tmp_path, tls=pki.table, web={"tls_port": 8443}).stdout
    assert words in said if words else "certificate" not in said


def test_the_authoritys_end_and_a_clock_in_the_past_are_noticed(tmp_path):
    tls = Tls(**Pki(tmp_path).table)
    assert "authority.pem expires on" in list(certificates.problems(tls, in_days(990)))[-1]
    assert "check this host's clock" in next(certificates.problems(tls, in_days(-3)))


def test_each_bad_file_is_named_with_its_cause(tmp_path):
    pki = Pki(tmp_path)
    locked = pki.authority.key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"x"),
    )
    (pki.folder / "locked").write_bytes(locked)
    (pki.folder / "text").write_text("not PEM")
    os.mkfifo(pki.folder / "pipe")
    for key, file, cause in (
        ("key", "absent", "No such file"),
        ("key", "hmi.key", "mismatch"),
        ("key", "locked", "password"),
        ("key", "pipe", "not a file"),
        ("certificate", "text", "not a PEM file"),
        ("authority", "text", "not a PEM file"),
    ):
        (said,) = certificates.problems(Tls(**pki.table | {key: str(pki.folder / file)}), in_days(0))
        assert (str(pki.folder / file) in said, cause in said) == (True, True), said


@pytest.mark.parametrize("server", ["mms", "iec104"])
def test_check_warns_of_each_way_round_tls(tmp_path, server):
    pki, listed = Pki(tmp_path), {"control_from": ["192.0.2.1"]}
    assert (
        f"station.{server}.control_from allows control without TLS"
        in check(tmp_path, **{server: listed}).stdout
    )
    for table, words in (
        (listed | {"tls_port": 1}, "allows control without TLS"),
        (listed | {"tls_port": 1, "plain": False}, "control_from has no effect"),
        ({"tls_port": 1, "address": "192.0.2.10"}, "can be read without TLS"),
        ({}, "no server has a tls_port"),
    ):
        assert words in check(tmp_path, tls=pki.table, **{server: table}).stdout


def test_check_warns_of_an_open_key_and_of_no_clients(tmp_path):
    pki = Pki(tmp_path)
    (pki.folder / "relay.key").chmod(0o644)
    said = check(tmp_path, tls=pki.table | {"operators": [], "viewers": []}, web={"tls_port": 8443}).stdout
    assert ("read by every user" in said, "every client is turned away" in said) == (True, True)


_FILES = {"certificate": "/a", "key": "/b", "authority": "/c"}


@pytest.mark.parametrize(
    ("station", "words"),
    [
        ({"mms": {"tls_port": 3782}}, "mms.tls_port needs a [station.tls] table"),
        ({"mms": {"plain": False}}, "station.mms: with plain = false it needs a tls_port"),
        ({"web": {"tls_port": 8080}, "tls": _FILES}, "port and tls_port are the same"),
        ({"web": {"host_names": ["relay:8080"]}}, "without a port"),
        ({"tls": _FILES | {"key": "relay.key"}}, "should be a full path"),
        ({"tls": _FILES | {"operators": ["a"], "viewers": ["a"]}}, "both the operators and the viewers"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, station, words):
    result = check(tmp_path, **station)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
