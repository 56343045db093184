"""Which changes of the settings may not wait for the end of a disturbance."""

from settings.model import Settings


def forbids_more(old: Settings, new: Settings) -> bool:
    """The new settings disarm or block something that the old ones allow."""
    blocked = new.station.mode not in (old.station.mode, "on")
    return blocked or bool(_permitted(old) - _permitted(new))


def _permitted(settings: Settings) -> set[tuple[str, str]]:
    """Each feeder that may be tripped, and what for."""
    feeders = [feeder for feeder in settings.feeders if settings.armed and feeder.mode == "trip"]
    on_trial = [f for f in feeders if settings.protection.wheel_cut.enabled and not f.wheel_cut_exempt]
    return {(feeder.name, "selected") for feeder in feeders} | {(f.name, "wheel_cut") for f in on_trial}
