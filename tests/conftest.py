import gc

import pytest

import tests.support  # noqa: F401  (loads the seeded hypothesis profile)


def pytest_configure(config):
    config.addinivalue_line("markers", "long: on the third-party records or rig; `make test-long` runs it")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the imports make lives to the end, so looking for garbage among it is time lost."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
