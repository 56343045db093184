"""Each published method alone, on its own paper's network and conditions.

`python -m tests.papers` prints the table of docs/methods.md, which also says what had to be assumed.
"""
