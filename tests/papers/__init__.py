"""Each published method alone, on its own paper's network and conditions.

`python -m tests.papers [PAPER...]` prints the table of docs/methods.md. Each module says what had to be assumed.
"""
