import gc

import pytest

import tests.support  # noqa: F401  (loads the seeded hypothesis profile)


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "long: a run over many cases, or by outside scripts, that a quick check may skip"
    )


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the imports make lives to the end, so looking for garbage among it is time lost."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
