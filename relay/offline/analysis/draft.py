"""Drafts the bay file from what the events have shown."""

from collections.abc import Sequence

from relay.offline.analysis.verdicts import BaySeen, Outcome
from relay.offline.first_settings.draft import Draft
from relay.offline.merge.merged import natural

_RATIOS = {
    "residual_current_ratio": 'primary amperes for each one recorded, as 60 or "60/1"',
    "phase_current_ratio": 'primary amperes for each one recorded, as 400 or "400/1"',
    "residual_voltage_ratio": "volts of 3U0 for each one recorded: 346.4 for a 100 V open delta at 20 kV",
    "phase_voltage_ratio": 'primary volts for each one recorded, as 200 or "20000/100"',
}


def bay_file_text(outcomes: Sequence[Outcome]) -> str:
    draft = Draft()
    draft.comment("The station's bays, for: linesel analyse --bays THIS_FILE")
    draft.comment(
        "Fill in what is UNDECIDED. What is left out, or behind a #, is taken from each event's records."
    )
    draft.key("version", 1)
    draft.optional("station", "Its name")
    needs = {(need.bay, need.key) for outcome in outcomes for need in outcome.needs}
    levels = {outcome.result["rated_kv"] for outcome in outcomes if "rated_kv" in outcome.result}
    if len(levels) == 1:
        draft.guess("rated_kv", levels.pop(), "between phases, as the records show it")
    elif levels:
        draft.optional("rated_kv", min(levels), "the events differ in it")
    else:
        draft.undecided("rated_kv", "the voltage between phases")
    seen = [outcome.result["earthing"] for outcome in outcomes if outcome.result.get("earthing")]
    draft.optional(
        "earthing", max(seen, key=seen.count, default="resonant"), 'or "resonant", "isolated", "resistor"'
    )
    draft.key("trip_delay_s", 0.5, "how long a fault may last")
    draft.key(
        "all_feeders_listed", False, "true if no feeder is missing below; only then is a bus fault named"
    )
    bays: dict[str, BaySeen] = {bay.name: bay for outcome in outcomes for bay in outcome.bays}
    turned = {name for outcome in outcomes for name in outcome.result["turned"]}
    for name in sorted(bays, key=natural):
        draft.table("[[bay]]")
        draft.key("name", name, "change it as you like")
        draft.key("recorded_as", name, "its records' device, file or folder")
        draft.key("section", "I")
        if not bays[name].is_feeder:
            draft.guess("feeder", False, "only its voltages are used")
        was = 'it was found "reversed"' if name in turned else 'or "normal", or "reversed" if it records -3I0'
        draft.key("polarity", "auto", was)
        for key in (key for key in _RATIOS if (name, key) in needs):
            draft.undecided(key, _RATIOS[key])
        for key, value in bays[name].channels:
            draft.optional(key, value)
    return f"{draft}\n"
