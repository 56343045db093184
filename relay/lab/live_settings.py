"""Relay settings for a scenario that runs live: a merging unit for each section and each feeder."""

from typing import Any

from relay.lab.closed_loop import settings_data
from sim_ied.scenario import Scenario

REMOTE_IO = {"address": "127.0.0.1", "port": 1502}
_ASDUS = {4800: 2, 12_800: 8, 14_400: 6, 15_360: 8}  # of 9-2LE and IEC 61869-9


def live_settings(scenario: Scenario, interface: str, modbus: bool = False) -> dict[str, Any]:
    """The tables of an armed settings file that trips by GOOSE, or else by Modbus."""
    data = settings_data(scenario)
    data["armed"] = True
    data["process_bus"] = process_bus(data, interface, scenario.rate_hz)
    data["station"] = {"remote_io": REMOTE_IO} if modbus else {}
    if modbus:
        del data["process_bus"]["trip_goose"]
        for number, feeder in enumerate(feeder for bus in data["bus"] for feeder in bus["feeder"]):
            feeder |= {"trip_coil": 2 * number, "close_coil": 2 * number + 1}
    return data


def process_bus(data: dict[str, Any], interface: str, rate_hz: int) -> dict[str, Any]:
    """A [process_bus] table that carries every channel of these tables, 9-2LE fashion."""
    streams: list[dict[str, Any]] = []
    breakers = []
    for bus in data["bus"]:
        voltages = dict(zip(bus.get("phase_voltages", ()), (5, 6, 7), strict=False))
        streams.append(
            {"voltages": voltages | ({bus["residual_voltage"]: 8} if "residual_voltage" in bus else {})}
        )
        for feeder in bus["feeder"]:
            currents = dict(zip(feeder.get("phase_currents", ()), (1, 2, 3), strict=False))
            streams.append(
                {
                    "currents": currents
                    | ({feeder["residual_current"]: 4} if "residual_current" in feeder else {})
                }
            )
            streams += [
                {"currents": dict(zip(ct["currents"], (1, 2, 3), strict=True))}
                for ct in feeder.get("phase_ct", ())
            ]
            breakers += [feeder["breaker_closed"]] if "breaker_closed" in feeder else []
    breakers += [coupler["breaker_closed"] for coupler in data.get("coupler", ())]
    positions = {name: 1 + 2 * number for number, name in enumerate(breakers)}
    return {
        "interfaces": [interface],
        "rate_hz": rate_hz,
        "asdus_per_frame": _ASDUS.get(rate_hz, 1),
        "sv": [{"sv_id": f"SIMMU{number:02}", **stream} for number, stream in enumerate(streams, 1)],
        "goose": [{"gocb_ref": "SIMCTRL/LLN0$GO$gcbPos", "appid": 0x0101, "positions": positions}]
        * bool(positions),
        "trip_goose": {},
    }
