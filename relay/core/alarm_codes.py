"""What the core's alarms mean for the protection. docs/alarms.md explains each code."""

BLINDING = frozenset({"voltage_lost", "bus_dead", "vt_failure", "vt_mismatch"})
"""No earth fault can be seen on this bus."""

CAUGHT = frozenset({"selector_failed", "start_failed", "core_failed"})
"""An exception has been turned into this alarm."""

IMPAIRING = BLINDING | {
    "vt_suspect",
    "current_lost",
    "ct_reversed",
    "ct_dead",
    "breaker_failure",
    *CAUGHT,
    "simulation",  # raised by the service
}
"""Some feeder cannot be selected or tripped as it is set to be."""

REMEMBERED = frozenset(
    {
        "ct_reversed",
        "ct_dead",
        "insulation_warning",
        "earthing_mismatch",
        "vt_wiring",
        "left_open",
        "reclose_lockout",
    }
)
"""These stand for something in the station knowledge, and come back after a restart."""
