"""From the ICD, through a system configurator and `linesel init`, to a breaker that opens."""

import tomllib

import tomli_w
from lxml import etree

from protocols import pcap
from protocols.ethernet import GOOSE
from protocols.ring import Ring
from relay.lab import namespace
from relay.lab.closed_loop import settings_data
from relay.lab.relay_process import RelayProcess
from settings.model import Settings
from tests.live.support import Plant, in_namespace, tshark
from tests.relay.offline.scl_files import Configurator
from tests.relay.records import linesel, scenario
from tests.support import shared

UNIT, STREAM = "SIEMENS_6MU85_001", ("PortF_MU1", "MSVCB01")
SINGLE_CT = {"L1": 3, "L2": 1, "L3": 4, "L4": 2}
# What the plant sends and listens to, read from the SCD by eye and not by the code under test.
WIRE = {
    "interfaces": [namespace.PLANT],
    "sv": [
        {
            "sv_id": "24576",
            "appid": 0x6000,
            "values": 12,
            "currents": {f"{name} 3I0": 4 + n for name, n in SINGLE_CT.items()},
            "voltages": {"Ua": 9, "Ub": 10, "Uc": 11, "3U0": 12},
        }
    ],
    "goose": [
        {
            "gocb_ref": f"{UNIT}CB/LLN0$GO$Ind_1",
            "dataset": f"{UNIT}CB/LLN0$Ind_1",
            "appid": 0x8FF7,
            "positions": {"L2 CB": 1},
        }
    ],
    "trip_goose": {
        "gocb_ref": "EF1PROT/LLN0$GO$gcbTrip",
        "dataset": "EF1PROT/LLN0$Trips",
        "appid": 0x0777,
        "conf_rev": 20001,
    },
}


def bound_scd(plan, folder):
    (folder / "plan.toml").write_text(tomli_w.dumps(plan))
    station = shared("scl/siemens-6mu85/SV_and_GOOSE.scd").read_bytes()
    tool = Configurator(station, linesel("icd", folder / "plan.toml").stdout_bytes, "EF1", ip="127.0.0.2")
    for n, phase in enumerate("ABC", 1):
        tool.bind(f"U{phase.lower()}", UNIT, "PowS_PhaseVT", f"U01{phase}", "TVTR", n, STREAM)
    tool.bind("3U0", UNIT, "PowS_SingleVT", "U01A", "TVTR", 1, STREAM)
    for name, n in SINGLE_CT.items():
        tool.bind(f"{name} 3I0", UNIT, f"PowS_SingleCT{n}", f"I0{n}A", "TCTR", 1, STREAM)
    tool.bind("L2 CB", UNIT, "CB", "", "XCBR", 4, ("CB", "Ind_1"))
    tool.address("APPID", "0777")
    tool.address("MAC-Address", "01-0C-CD-01-01-77")
    tool.ied.find(".//{*}GSEControl").attrib.update({"confRev": "20001", "appID": "EF1 trips"})
    etree.XMLSchema(file=shared("scl/xsd-2007B4/SCL.xsd")).assertValid(tool.root)
    return tool.save(folder / "station.scd")


@in_namespace
def test_an_icd_bound_to_the_siemens_merging_unit_gives_settings_that_trip(tmp_path):
    faulty = scenario(fault=[{"feeder": "L2", "phase": "B", "at_s": 1.005, "resistance_ohm": 300}])
    plan = settings_data(faulty)
    for feeder in plan["bus"][0]["feeder"]:
        if feeder["name"] != "L2":  # the unit has one breaker
            del feeder["breaker_closed"]
    written = tomllib.loads(linesel("init", bound_scd(plan, tmp_path)).stdout)
    written["armed"], written["process_bus"]["interfaces"] = True, [namespace.RELAY]
    written["process_bus"]["max_age_s"] = 2  # a busy test machine stalls
    plant = Plant(faulty, Settings.model_validate(plan | {"process_bus": WIRE}))
    ring = Ring(namespace.PLANT, GOOSE, 1024, [0x0777])
    with plant.wire, RelayProcess(written, tmp_path):
        plant.until(lambda: plant.truth.opened)
    assert list(plant.truth.opened) == ["L2"]
    with (tmp_path / "trips.pcap").open("wb") as file:
        pcap.write(file, ring.copies())
    sent = tshark(tmp_path / "trips.pcap", "goose", "eth.dst", "goose.goID")
    assert set(map(tuple, sent)) == {("01:0c:cd:01:01:77", "EF1 trips")}
