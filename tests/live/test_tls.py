"""The real daemon with no plain port: a missing key, roles, the journal, and a renewed certificate."""

import signal
import ssl
from contextlib import suppress

import pytest
from open61850.mms import errors, sgcb

from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from relay.service.station import journal, storage
from tests.live.support import in_namespace
from tests.live.test_operating import ctl
from tests.relay.records import scenario
from tests.relay.service.station.pki import Pki, in_days
from tests.relay.service.station.rig import listens, wait_until
from tests.relay.service.station.test_mms import DEVICE, connected
from tests.relay.service.station.test_mms_controls import BLOCKED, OFF, selects, sets, status

PORT = 3782


@in_namespace
def test_a_relay_without_its_key_runs_and_a_reload_takes_up_each_new_certificate(tmp_path):
    pki = Pki(tmp_path)
    (pki.folder / "relay.key").unlink()
    station = {"tls": pki.table, "mms": {"tls_port": PORT, "plain": False}}
    data = demo_settings(scenario()) | {"station": station, "group": [{"name": "storm", "trip_delay_s": 2}]}

    def journalled(*words):
        with suppress(journal.JournalError):
            events = journal.read(tmp_path / storage.JOURNAL, 1000)
            return any(all(word in event["text"] for word in words) for event in events)

    def shown():
        with suppress(OSError), pki.connect(PORT, "hmi") as connection:
            return connection.getpeercert(binary_form=True)

    with RelayProcess(data, tmp_path) as relay:
        wait_until(lambda: journalled("TLS cannot start", "relay.key"))
        assert ctl(relay, "group storm")["differences"]
        pki.renew_relay(in_days(100))
        wait_until(shown)
        pki.renew_relay(in_days(200))
        relay.process.send_signal(signal.SIGHUP)
        renewed = ssl.PEM_cert_to_DER_cert((pki.folder / "relay.pem").read_text())
        wait_until(lambda: shown() == renewed)
        assert not listens(102)

        with pki.tunnel(PORT, "foreign") as port, pytest.raises((errors.MmsError, OSError)), connected(port):
            pass
        with pki.tunnel(PORT, "hmi") as port, connected(port) as (viewer, _):
            wait_until(lambda: sgcb.read_sgcb(viewer, DEVICE).act_sg == 2)
            assert not sets(viewer, "PTRC2", OFF)
        with pki.tunnel(PORT, "scada") as port, connected(port) as (operator, _):
            assert (sets(operator, "PTRC2", BLOCKED), selects(operator, 1)) == (True, True)
            wait_until(lambda: status(operator, "PTRC2") == BLOCKED)
        assert ctl(relay, "status")["differences"] == ["The strap of L2 is at alarm."]
        wait_until(lambda: journalled("127.0.0.1", "certificate is not accepted"))
        wait_until(lambda: journalled("hmi at 127.0.0.1", "feeder L2 off", "viewer"))
        wait_until(lambda: journalled("scada at 127.0.0.1", "feeder L2 alarm"))
