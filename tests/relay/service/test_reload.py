import pytest

from relay.service.reload import no_longer_tried, no_longer_tripped
from settings.model import Settings


def settings(feeder=(), **changes):
    feeders = [
        {"name": "L1", "residual_current": "I1"} | dict(feeder),
        {"name": "L2", "residual_current": "I2"},
    ]
    bus = {"name": "I", "rated_kv": 10, "earthing": "isolated", "residual_voltage": "U", "feeder": feeders}
    return Settings.model_validate({"frequency_hz": 50, "armed": True, "bus": [bus]} | changes)


@pytest.mark.parametrize(
    ("changes", "tripped", "tried"),
    [
        ({"armed": False}, {"L1", "L2"}, set()),
        ({"feeder": {"mode": "alarm"}}, {"L1"}, set()),
        ({"feeder": {"mode": "off"}}, {"L1"}, set()),
        ({"feeder": {"wheel_cut_exempt": True}}, set(), {"L1"}),
        ({"protection": {"wheel_cut": {"enabled": False}}}, set(), {"L1", "L2"}),
    ],
)
def test_forbidding_cannot_wait_but_allowing_again_can(changes, tripped, tried):
    usual, changed = settings(), settings(**changes)
    assert (no_longer_tripped(usual, changed), no_longer_tried(usual, changed)) == (tripped, tried)
    assert no_longer_tripped(changed, usual) == no_longer_tried(changed, usual) == set()


def test_a_feeder_that_is_only_renamed_is_forbidden_nothing():
    assert no_longer_tripped(settings(), settings({"name": "Mill Road"})) == set()
    assert no_longer_tried(settings(), settings({"name": "Mill Road"})) == set()
    assert no_longer_tripped(settings(), settings({"name": "Mill Road", "mode": "alarm"})) == {"L1"}
