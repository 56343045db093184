import pytest

from tests.relay.trip_path.fake_host import FakeHost


@pytest.fixture(autouse=True)
def no_real_host(monkeypatch):
    """Not even a mutant that ignores the host it is given may reach a socket."""
    monkeypatch.setattr("relay.service.outputs.Host", FakeHost)
    monkeypatch.setattr("relay.service.trip_goose.Host", FakeHost)
