"""The earth-fault line-selection relay. docs/python-api.md states what is public."""
