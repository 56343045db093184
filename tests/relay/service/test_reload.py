import pytest

from relay.service.reload import forbids_more
from settings.model import Settings


def settings(feeder=(), **changes):
    feeders = [
        {"name": "L1", "residual_current": "I1"} | dict(feeder),
        {"name": "L2", "residual_current": "I2"},
    ]
    bus = {"name": "I", "rated_kv": 10, "earthing": "isolated", "residual_voltage": "U", "feeder": feeders}
    return Settings.model_validate({"frequency_hz": 50, "armed": True, "bus": [bus]} | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"armed": False},
        {"station": {"mode": "blocked"}},
        {"station": {"mode": "test"}},
        {"feeder": {"mode": "alarm"}},
        {"feeder": {"mode": "off"}},
        {"feeder": {"wheel_cut_exempt": True}},
        {"protection": {"wheel_cut": {"enabled": False}}},
    ],
)
def test_forbidding_cannot_wait_but_allowing_again_can(changes):
    assert forbids_more(settings(), settings(**changes))
    assert not forbids_more(settings(**changes), settings())
    assert not forbids_more(settings(**changes), settings(**changes))
