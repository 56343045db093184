"""About a minute of drawn sequences. `linesel-sim sequences --first-seed N --cases 1` shrinks one that fails."""

import pytest

from relay.lab.sequences.sequence import draw_sequence
from relay.lab.sequences.verdict import judge

EACH = 10


@pytest.mark.parametrize("first", range(0, 90, EACH))
def test_no_invariant_is_broken(first):
    judgements = {seed: judge(draw_sequence(seed)) for seed in range(first, first + EACH)}
    assert {seed: judgement.broken for seed, judgement in judgements.items() if judgement.broken} == {}
    assert any(judgement.cleared for judgement in judgements.values())
