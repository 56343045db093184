import numpy as np
import pytest

from relay.core.block import Block
from relay.core.measuring.inputs import Inputs

RADIANS = 2 * np.pi / 80
WAVE = np.sin(RADIANS * np.arange(160) + 1)


def steps(first_lost, count, value=np.nan):
    analog = np.column_stack([WAVE, WAVE])
    analog[first_lost : first_lost + count, 0] = value
    inputs, block = Inputs(40, np.full(2, 0.5), 0, RADIANS), Block(analog, np.zeros((160, 0), np.int8))
    rows, lost = [], []
    for first in range(0, 160, 40):
        inputs.take(block, first)
        rows.append(inputs.analog.copy())
        lost.append(None if inputs.lost is None else inputs.lost.tolist())
    return np.concatenate(rows), lost


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("first", [50, 78, 79, 80])
def test_two_lost_samples_are_bridged_also_across_steps(first, value):
    rows, lost = steps(first, 2, value)
    assert rows[:, 0] == pytest.approx(WAVE)
    assert lost == [None] * 4


@pytest.mark.parametrize(("first", "step"), [(50, 1), (78, 2), (79, 2)])
def test_three_are_not_and_leave_the_other_channel_alone(first, step):
    rows, lost = steps(first, 3)
    assert lost == [[True, False] if i == step else None for i in range(4)]
    assert rows[:, 1] == pytest.approx(WAVE)


def test_the_tail_of_a_long_gap_is_not_bridged():
    assert steps(40, 41)[1] == [None, [True, False], [True, False], None]
