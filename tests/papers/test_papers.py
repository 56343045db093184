"""A share of each paper's cases; `python -m tests.papers` runs them all."""

import pytest

from tests.papers import chen, lin, wang, wei, xue
from tests.papers.trial import decide, outcome


@pytest.mark.parametrize(
    ("paper", "every", "least_shares"),
    [
        (wang, 4, [1, 19 / 47, 0.8]),
        (xue, 3, [1]),
        (wei, 4, [0.95] * 3),
        (chen, 1, [1]),
        (lin, 5, [1, 1, 1, 1]),
    ],
    ids=["wang", "xue", "wei", "chen", "lin"],
)
def test_each_method_on_its_papers_conditions(paper, every, least_shares):
    for row, least_share in zip(paper.rows(every), least_shares, strict=True):
        assert "wrong" not in row.outcomes, row
        assert row.right_share >= least_share, row


def test_weis_own_start_finds_an_arc_that_u0_does_not_show():
    case = wei.scenario(17, 1 / 5)  # 0.5 A beside a 10 Ω neutral resistor
    assert (
        outcome(case, decide(case, wei.samples(case), "waveform_distortion", starts=("fixed_u0",)))
        == "missed"
    )
    assert wei.trial(case) == "right"
