"""Under one confRev no feeder changes its place in the trip GOOSE."""

import pytest

from relay.service.goose_places import FILE, GoosePlaces
from settings.model import Settings


def settings(*feeders, conf_rev=1):
    """Each feeder as its name, its channel and that channel's place in the stream."""
    tables = [{"name": name, "residual_current": channel} for name, channel, _ in feeders]
    stream = {"sv_id": "MU", "voltages": {"U": 8}, "currents": {channel: at for _, channel, at in feeders}}
    return Settings(
        frequency_hz=50,
        bus=[
            {"name": "I", "rated_kv": 10, "earthing": "isolated", "residual_voltage": "U", "feeder": tables}
        ],
        process_bus={"interfaces": ["a"], "sv": [stream], "trip_goose": {"conf_rev": conf_rev}},
    )


A, B, C = ("A", "Ia", 1), ("B", "Ib", 2), ("C", "Ic", 3)


@pytest.mark.parametrize(
    ("feeders", "moved"),
    [
        ((A, B, C), []),
        ((A, ("Mill Road", "Ib", 2), C), []),
        ((A, ("Mill Road", "I mill", 2), C), []),
        ((A, ("B", "Ib", 4), C), []),
        ((A, C, B), ["C", "B"]),
        ((A, ("Y", "Ic", 3), ("X", "Ib", 2)), ["Y", "X"]),
        ((A, ("D", "Id", 4), C), ["D"]),
        ((A, B), ["A", "B"]),
        ((A, B, C, ("D", "Id", 4)), ["A", "B", "C", "D"]),
    ],
)
def test_what_moves_a_place_also_after_a_restart(tmp_path, feeders, moved):
    GoosePlaces(tmp_path).remember(settings(A, B, C), tmp_path)
    places = GoosePlaces(tmp_path)
    assert places.moved(settings(*feeders)) == moved
    assert places.moved(settings(*feeders, conf_rev=2)) == []


def test_an_earlier_conf_rev_keeps_its_places_and_moved_ones_are_never_taken_up(tmp_path):
    places = GoosePlaces(tmp_path)
    for sent in (settings(A, B), settings(B, A, conf_rev=2), settings(B, A)):
        places.remember(sent, tmp_path)
    with pytest.raises(ValueError, match="B, A would change places"):
        GoosePlaces(tmp_path).check(settings(B, A))


def test_a_file_that_cannot_be_read_or_written_is_reported(tmp_path):
    (tmp_path / FILE).write_text("{")
    assert "cannot be read" in GoosePlaces(tmp_path).problem
    (places := GoosePlaces(tmp_path / "missing")).remember(settings(A, B), tmp_path / "missing")
    assert "cannot be written" in places.problem
    assert places.moved(settings(B, A)) == ["B", "A"]
