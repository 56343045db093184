"""The element model. docs/element-model.md has its theory, and `table.py` the order of its elements."""
