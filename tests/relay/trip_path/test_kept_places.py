"""How the places of the trip GOOSE are kept in the storage folder."""

from relay.service.goose_places import FILE, KEPT_REVISIONS, GoosePlaces
from tests.relay.trip_path.station import feeder, process_bus, section, settings


def sent(*order, conf_rev=1):
    bus = [section("I", [feeder(n) for n in order])]
    return settings(bus=bus, process_bus=process_bus(trip_goose={"conf_rev": conf_rev}))


def test_without_a_trip_goose_nothing_is_kept(tmp_path):
    places = GoosePlaces(tmp_path)
    for station in (settings(), settings(process_bus=process_bus(trip_goose=None))):
        places.check(station)
        places.remember(station, tmp_path)
    assert (places.problem, list(tmp_path.iterdir())) == (None, [])


def test_the_file_is_written_only_when_the_places_or_the_folder_change(tmp_path):
    (first := GoosePlaces(tmp_path)).remember(sent(1, 2), tmp_path)
    restarted = GoosePlaces(tmp_path)
    (tmp_path / FILE).unlink()
    for places in (first, restarted):
        places.remember(sent(1, 2), tmp_path)
    assert not (tmp_path / FILE).exists()
    (other := tmp_path / "other").mkdir()
    first.remember(sent(1, 2), other)
    assert GoosePlaces(other).moved(sent(2, 1)) == ["L2", "L1"]


def test_the_revisions_that_were_sent_last_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("relay.service.goose_places.write_whole", lambda path, content: None)
    places = GoosePlaces(tmp_path)
    for conf_rev in range(KEPT_REVISIONS):
        places.remember(sent(1, 2, conf_rev=conf_rev), tmp_path)
    places.remember(sent(1, 2, conf_rev=5), tmp_path / "other")
    assert places.moved(sent(2, 1, conf_rev=0))
    places.remember(sent(1, 2, conf_rev=KEPT_REVISIONS), tmp_path)
    assert [bool(places.moved(sent(2, 1, conf_rev=n))) for n in (0, 1)] == [False, True]


def test_settings_that_move_a_place_are_not_remembered(tmp_path):
    places = GoosePlaces(tmp_path)
    for station in (sent(1, 2, 3), sent(1, 3)):
        places.remember(station, tmp_path)
    assert (places.moved(sent(1, 2, 3)), places.moved(sent(1, 3))) == ([], ["L1", "L3"])
