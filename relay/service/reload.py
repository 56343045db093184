"""What changed settings forbid. That may not wait for the end of a disturbance, as the rest of a reload does.

Feeders go by their old names here. One that is only renamed is forbidden nothing.
"""

from relay.core.knowledge.fingerprints import feeder_fingerprints, renamings
from settings.model import Settings


def no_longer_tripped(old: Settings, new: Settings) -> set[str]:
    return _tripped(old) - as_called_in(old, new, _tripped(new))


def no_longer_tried(old: Settings, new: Settings) -> set[str]:
    """Feeders that may still be tripped for their own fault, but no longer by the wheel cut."""
    return _tried(old) - as_called_in(old, new, _tried(new)) - no_longer_tripped(old, new)


def no_longer_closed(old: Settings, new: Settings) -> set[str]:
    """Feeders whose closing the new settings change in any way: a cycle begun under the old ones must not close."""
    was, now = _closing(old), _closing(new)
    renamed = renamings(feeder_fingerprints(old), feeder_fingerprints(new))
    return {name for name, terms in was.items() if now.get(renamed.get(name, name)) != terms}


def as_called_in(old: Settings, new: Settings, names: set[str]) -> set[str]:
    """The old names of those feeders that have these `names` in the new settings."""
    renamed = renamings(feeder_fingerprints(old), feeder_fingerprints(new))
    return {feeder.name for feeder in old.feeders if renamed.get(feeder.name, feeder.name) in names}


def _tripped(settings: Settings) -> set[str]:
    return {feeder.name for feeder in settings.feeders if settings.armed and feeder.mode == "trip"}


def _tried(settings: Settings) -> set[str]:
    enabled = settings.protection.wheel_cut.enabled
    return {f.name for f in settings.feeders if enabled and not f.wheel_cut_exempt} & _tripped(settings)


def _closing(settings: Settings) -> dict[str, object]:
    groups = {group.name: (group.reclose, group.dead_times_s) for group in settings.group}
    common = settings.protection.reclose, settings.protection.wheel_cut.reclose, groups
    return {feeder.name: (feeder.reclose, feeder.close_coil, common) for feeder in settings.feeders}
