"""Setting groups: named overrides that an operator switches between."""

from settings.base import Name, Table

DEFAULT_GROUP = "default"
"""What the file's own values are called. They are group 1, and the file's groups follow in order."""


class SettingGroup(Table):
    """Values that replace the file's own while this group is in force."""

    name: Name
    """As given to `linesel ctl SETTINGS group NAME`."""
