"""A replay's result in one word and a few sentences."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from relay.core import alarm_codes

WORDS = {"located": "Located", "unlocated": "Not located", "blocked": "Blocked", "no_fault": "No fault"}


def word(result: dict[str, Any]) -> str:
    return (
        "Open phase"
        if result["verdict"] == "no_fault" and result["open_phases"]
        else WORDS[result["verdict"]]
    )


def places(result: dict[str, Any]) -> str:
    return ", ".join(each["feeder"] or f"bus {each['bus']}" for each in result["selections"])


def sentences(result: dict[str, Any]) -> str:
    said = [_finding(result)]
    said += [_open_phase(each) for each in result["open_phases"]]
    trips = [
        f"{_listed([trip['feeder'] for trip in group])} at {time_s:.3f} s" + " in the wheel cut" * cut
        for (time_s, cut), group in groupby(
            result["trips"], lambda t: (t["time_s"], t["reason"] == "wheel_cut")
        )
    ]
    tripped = {trip["feeder"] for trip in result["trips"]}
    refused = {each["feeder"]: each["row"] for each in result["refusals"] if each["feeder"] not in tripped}
    said += [f"The permit's “{row}” row refuses to trip {feeder}." for feeder, row in refused.items()]
    if lasted_s := result.get("ended_before_delay_s"):
        said.append(f"The record ends {lasted_s:.2f} s into the fault, before the trip delay does.")
    else:
        said.append(f"An armed relay trips {', then '.join(trips)}." if trips else "Nothing is tripped.")
    said += [f"It closes {each['feeder']} again at {each['time_s']:.3f} s." for each in result["closes"]]
    said += [f"{each['feeder']} is locked out: {each['reason']}." for each in result["lockouts"]]
    return " ".join(said)


def _finding(result: dict[str, Any]) -> str:
    blinding = [alarm for alarm in result["alarms"] if alarm["code"] in alarm_codes.BLINDING]
    if result["verdict"] == "located":
        merely_ended = result["nature"] == "permanent" and result.get("ended_before_delay_s")
        first = (
            f"{result['nature']} earth fault".capitalize()
            if result["nature"] and not merely_ended
            else "Earth fault"
        )
        together = groupby(result["selections"], lambda selection: selection["time_s"])
        places = ", then on ".join(" and on ".join(map(_fault, group)) for _, group in together)
        last_s = result["selections"][-1]["time_s"]
        later = any(alarm["code"] == "not_located" and alarm["time_s"] > last_s for alarm in result["alarms"])
        return f"{first} on {places}." + " After that an earth fault stood that was not located." * later
    if doubt := result.get("doubt"):
        return f"{doubt} The record does not show that there was no earth fault."
    if result["verdict"] == "unlocated":
        return "There was an earth fault, but it was not located."
    if result["verdict"] == "blocked":
        cause = "".join(f"{alarm['text'].partition(':')[0].rstrip('.')}. " for alarm in blinding[:1])
        return f"{cause}Selection was blocked, so an earth fault could have gone unseen."
    return "No earth fault."


def _fault(selection: dict[str, Any]) -> str:
    details = [f"phase {selection['phase']}"] * bool(selection["phase"])
    details += [f"about {selection['resistance_ohm']:g} Ω"] if selection["resistance_ohm"] else []
    place = selection["feeder"] or f"bus {selection['bus']} or unmeasured plant"
    return f"{place} ({', '.join(details)})" if details else place


def _open_phase(found: dict[str, Any]) -> str:
    conductor = f"Phase {found['phase']}" if found["phase"] else "A phase"
    return f"{conductor} of {found['feeder']} is open, without earth contact."


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
