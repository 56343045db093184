"""What changed settings forbid. That may not wait for the end of a disturbance, as the rest of a reload does."""

from settings.model import Settings


def no_longer_tripped(old: Settings, new: Settings) -> set[str]:
    return _tripped(old) - _tripped(new)


def no_longer_tried(old: Settings, new: Settings) -> set[str]:
    """Feeders that may still be tripped for their own fault, but no longer by the wheel cut."""
    return (_tried(old) - _tried(new)) & _tripped(new)


def _tripped(settings: Settings) -> set[str]:
    return {feeder.name for feeder in settings.feeders if settings.armed and feeder.mode == "trip"}


def _tried(settings: Settings) -> set[str]:
    enabled = settings.protection.wheel_cut.enabled
    return {f.name for f in settings.feeders if enabled and not f.wheel_cut_exempt} & _tripped(settings)
