import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from relay.core.block import Block
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.wild_samples import LEAD

RADIANS = 2 * np.pi / 40
WAVES = 10 * np.sin(RADIANS * np.arange(200)[:, None] + [0, 1, 2])


def through(analog):
    """What was shown step by step, and what is left once later steps have revised it."""
    inputs, block = Inputs(20, np.full(3, 0.5), 0, RADIANS), Block(analog, np.zeros((200, 0), np.int8))
    shown, kept = np.empty_like(analog), np.empty_like(analog)
    for first in range(0, 200, 20):
        inputs.take(block, first)
        shown[first : first + 20] = kept[first : first + 20] = inputs.analog
        if inputs.revised:
            kept[first - LEAD : first] = inputs.rows[:LEAD]
    return shown, kept


@given(st.integers(80, 160), st.integers(1, 2), st.floats(2, 1e6), st.sampled_from([-1, 1]))
def test_one_or_two_wild_samples_never_show_wherever_they_fall(at, width, size, sign):
    analog = WAVES.copy()
    analog[at : at + width, 1] += sign * size
    for rows in through(analog):
        np.testing.assert_allclose(rows, WAVES, atol=1e-6)


@given(st.integers(80, 160))
def test_a_step_in_one_channel_is_kept_whole(at):
    analog = WAVES.copy()
    analog[at:, 1] += 30
    np.testing.assert_array_equal(through(analog)[1], analog)


@given(st.integers(80, 160))
def test_a_flashover_of_one_sample_is_kept_as_it_moves_a_voltage(at):
    analog = WAVES.copy()
    analog[at, 1] += 30
    analog[at:, 0] += 30
    np.testing.assert_array_equal(through(analog)[0], analog)
