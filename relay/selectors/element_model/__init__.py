"""The feeder model. docs/feeder-model.md has its theory, and `table.py` the order of its elements."""
