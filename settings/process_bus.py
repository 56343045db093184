"""Sampled values and GOOSE."""

from settings.base import Table


class ProcessBus(Table):
    """The process-bus interfaces, subscriptions and the trip GOOSE."""
