import pytest

from settings.text import significant


@pytest.mark.parametrize(
    ("value", "text"),
    [(1640.0, "1640"), (2_345_678, "2350000"), (0.000012345, "0.0000123"), (-7.5, "-7.5"), (0.0, "0")],
)
def test_numbers_for_people_have_no_exponent(value, text):
    assert significant(value) == text
