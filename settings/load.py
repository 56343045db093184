"""Loads a settings file, or raises SettingsError with every problem found."""

from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from settings import process_bus
from settings.crosscheck import layout_problems
from settings.model import Settings
from settings.toml_file import SettingsError, parse_toml, read_text, undecided, validated

__all__ = ["SettingsError", "load_settings", "parse_settings"]


def load_settings(path: str | Path) -> Settings:
    return parse_settings(read_text(Path(path)), path)


def parse_settings(text: str, source: object = "The settings") -> Settings:
    data = parse_toml(text, source)
    if open_values := undecided(data):  # alone, since every other problem may only follow from them
        raise SettingsError(source, open_values)
    problems = list(layout_problems(data))
    try:
        settings = validated(Settings, data, source)
    except SettingsError as error:
        # Without a whole model the subscriptions can still be checked against each other.
        with suppress(ValidationError):
            problems += process_bus.problems(
                process_bus.ProcessBus.model_validate(data.get("process_bus")), (), ()
            )
        raise SettingsError(source, error.problems + problems) from None
    if settings.process_bus:
        problems += process_bus.problems(
            settings.process_bus, settings.analog_channels, settings.status_channels
        )
    if settings.station.iec104:
        problems += settings.station.iec104.problems(settings.bus)
    if problems:
        raise SettingsError(source, problems)
    return settings
