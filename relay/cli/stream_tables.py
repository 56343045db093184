"""The tables of SV and GOOSE streams that `scan` and `inspect` show."""

from typing import Any

from relay.cli.common import say_table


def show_streams(entries: list[dict[str, Any]]) -> None:
    shared = {"appid": "APPID", "destination": "To", "conf_rev": "confRev", "values": "Values"}
    tables = {
        "sv": {
            "name": "svID",
            **shared,
            "rate_hz": "Samples/s",
            "asdus": "ASDUs",
            "sync": "Sync",
            "quality": "Quality",
            "lost": "Lost",
        },
        "goose": {"name": "gocbRef", **shared, "st_num": "stNum", "frames": "Frames"},
    }
    for kind, columns in tables.items():
        if rows := [[_cell(entry, key) for key in columns] for entry in entries if entry["kind"] == kind]:
            say_table(list(columns.values()), rows)


def heard_twice(copies: int) -> str:
    return f"{copies} SV frames were heard twice, as on both LANs of a redundant pair, and count once."


def _cell(entry: dict[str, Any], key: str) -> str:
    if entry[key] is None:
        return ""
    if key == "appid":
        return f"0x{entry[key]:04X}"
    return f"{entry[key]}{' (simulated)' * (key == 'name' and entry['simulated'])}"
