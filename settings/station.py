"""What the station process offers: storage, Modbus, MMS and the web page."""

from settings.base import Table


class Station(Table):
    """Storage and station-bus services."""
