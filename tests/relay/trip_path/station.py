"""Settings of three feeders, L1 to L3, whose trip coils are 1 to 3 and whose close coils are 11 to 13."""

from settings.model import Settings

REMOTE_IO = {"remote_io": {"address": "127.0.0.1"}}


def feeder(n, **changes):
    return {"name": f"L{n}", "residual_current": f"I{n}", "trip_coil": n, "close_coil": 10 + n} | changes


def section(name="I", feeders=(), **changes):
    table = {"name": name, "rated_kv": 10, "earthing": "isolated", "residual_voltage": f"U{name}"}
    return table | {"feeder": feeders} | changes


def process_bus(**changes):
    stream = {"sv_id": "MU", "voltages": {"UI": 8}, "currents": {"I1": 1, "I2": 2, "I3": 3}}
    return {"interfaces": ["a"], "sv": [stream], "trip_goose": {}} | changes


def settings(l2=(), section_changes=(), **changes):
    """Armed. `l2` changes that feeder."""
    bus = section("I", [feeder(1), feeder(2, **dict(l2)), feeder(3)], **dict(section_changes))
    return Settings.model_validate({"frequency_hz": 50, "armed": True, "bus": [bus]} | changes)
