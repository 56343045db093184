import cmath
import json
import math

import pytest
import tomli_w

from relay.core.knowledge.facts import Figure, Origin, StationKnowledge
from relay.lab.closed_loop import settings_for
from relay.service import knowledge_store
from relay.station_picture.picture import as_tables, station_picture
from tests.relay.records import linesel, scenario
from tests.relay.service.station.rig import settings_with

SETTINGS = settings_for(scenario())
DAY_S = 86_400
ON_L2 = Origin(20_000 * DAY_S, "the fault on L2", "monday")


def known(settings=SETTINGS):
    """A station in which all is well."""
    knowledge = StationKnowledge()
    knowledge.fit(settings)
    admittance_s = cmath.rect(12 / settings.bus[0].phase_v, math.radians(88))
    for name in knowledge.feeders:
        knowledge.update_feeder(
            name, admittance_s=admittance_s, admittance_origin=ON_L2, polarity_proven=ON_L2
        )
    figures = {"capacitive_current_a": 50, "detuning_percent": -4, "damping_percent": 5}
    learned = {key: Figure(value, ON_L2) for key, value in figures.items()}
    knowledge.update_network("I", earthing="resonant", earthing_origin=ON_L2, **learned)
    return knowledge


def texts(knowledge):
    shown = as_tables(station_picture(SETTINGS, knowledge))
    return [[[cell["text"] for cell in row] for row in table["rows"]] for table in shown["tables"]]


def test_each_figure_says_when_and_from_which_event_it_was_learned():
    picture = station_picture(SETTINGS, known())
    origin = {"time": "2024-10-04T00:00:00+00:00", "event": "the fault on L2", "record": "monday"}
    assert picture["feeders"][0]["capacitive_current_a"] == {"value": 11.993, **origin}
    assert picture["obstacles"] == picture["remarks"] == []
    feeders, networks = texts(known())
    assert feeders[0] == ["L1", "12.0 A", "88.0°", "proven", "none"]
    assert networks == [["I", "50.0 A", "48.0 A", "-4.0 %, undercompensated", "5.0 %", "resonant"]]
    shown = as_tables(picture)
    assert shown["sources"] == ["2024-10-04 00:00:00: the fault on L2, in monday"]
    assert {cell.get("source") for cell in shown["tables"][1]["rows"][0][1:]} == {1}


def test_a_new_relay_knows_nothing_and_is_not_ready():
    feeders, networks = texts(StationKnowledge())
    assert feeders[0][1:4] == ["not known yet", "not known yet", "not proven yet"]
    assert set(networks[0][1:]) == {"not known yet"}
    (obstacle,) = station_picture(SETTINGS, StationKnowledge())["obstacles"]
    assert "polarity of L1, L2, L3, L4" in obstacle


@pytest.mark.parametrize(
    ("kind", "name", "facts", "listed", "text"),
    [
        ("feeder", "L3", {"ct_defect": "reversed", "ct_defect_origin": ON_L2}, "obstacles", "L3 is reversed"),
        ("feeder", "L3", {"polarity_proven": None}, "obstacles", "polarity of L3 yet"),
        ("section", "I", {"residual_ratio": Figure(-1, ON_L2)}, "obstacles", "reads -1.00 times"),
        (
            "network",
            "I",
            {"earthing": "isolated"},
            "obstacles",
            "behaves as isolated, but is set as resonant",
        ),
        ("feeder", "L1", {"admittance_s": cmath.rect(1e-3, math.radians(101))}, "remarks", "101.0°"),
        ("feeder", "L1", {"admittance_s": -1e-3j}, "remarks", "carries a coil"),
        ("feeder", "L4", {"self_clearing_count": 3}, "remarks", "insulation"),
    ],
)
def test_what_is_amiss_is_named(kind, name, facts, listed, text):
    knowledge = known()
    getattr(knowledge, f"update_{kind}")(name, **facts)
    picture = station_picture(SETTINGS, knowledge)
    assert picture["obstacles"] + picture["remarks"] == picture[listed]
    (said,) = picture[listed]
    assert text in said


@pytest.mark.parametrize(
    ("days", "text"),
    [
        ((0, 1, 1), "1 on 2024-10-04, 2 on 2024-10-05"),
        ((0, 30, 31, 32, 33, 60), "1 in 2024-10, 4 in 2024-11, 1 in 2024-12"),
        ((-20_000, 0), "1 earlier or undated, 1 on 2024-10-04"),
    ],
)
def test_self_clearing_faults_over_time(days, text):
    knowledge = known()
    knowledge.update_feeder(
        "L1", self_clearing=tuple(Origin(ON_L2.at_s + day * DAY_S, "a fault") for day in days)
    )
    assert texts(knowledge)[0][0][-1] == text


def test_the_command_reads_the_store_by_its_settings_file_or_its_folder(tmp_path):
    data = settings_with(scenario(), tmp_path / "state").model_dump(mode="json", exclude_none=True)
    del data["process_bus"]
    file = tmp_path / "station.toml"
    file.write_text(tomli_w.dumps(data | {"armed": False}))
    assert "stored nothing" in linesel("station", file).stderr

    knowledge_store.KnowledgeWriter(tmp_path / "state").keep(known(), ON_L2.at_s)
    said = linesel("station", file).stdout
    assert "12.0 A [1]" in said
    assert said.endswith(
        "In the way of arming:\n- The settings have no process_bus, so the relay cannot run live.\n"
    )
    assert "--settings" in linesel("station", tmp_path / "state").stderr
    picture = json.loads(linesel("station", tmp_path / "state", "--settings", file, "--json").stdout)
    assert picture["networks"][0]["detuning_percent"]["value"] == -4

    store = tmp_path / "state" / knowledge_store.FILE
    store.write_bytes(damaged := store.read_bytes().replace(b"monday", b"friday"))
    refused = linesel("station", file)
    assert (refused.exit_code, "damaged" in refused.stderr, store.read_bytes()) == (1, True, damaged)
