import numpy as np
import pytest

from relay.core.block import Block
from relay.lab.closed_loop import settings_for
from relay.offline.refit import Label, RefitError, fit_drop, fit_ratio, maximum_margin, measure, read_labels
from tests.relay.selectors.bench import station

SETTINGS = settings_for(station(cables_km=(), instruments={"voltages": "residual"}))


def u0_v(percent, standing=2, fading=1.0):
    """The level steps at 0.2 s, and from 0.4 s is multiplied by `fading` each cycle."""
    time_s = np.arange(2400) / 4000
    level = np.where(time_s < 0.2, standing, percent * fading ** (50 * np.maximum(time_s - 0.4, 0)))
    return level / 100 * np.sqrt(2) * SETTINGS.bus[0].phase_v * np.sin(100 * np.pi * time_s)


def case(u0, *faults, name="a"):
    return measure(name, Label(faults=faults), Block(3 * u0[:, None], np.empty((len(u0), 0))), 4000, SETTINGS)


def test_the_threshold_is_the_middle_of_the_gap():
    fit = maximum_margin({"a": 1, "b": 2}, {"c": 6, "d": 9})
    assert (fit.threshold, fit.margin, fit.misfits) == (4, 2, ())


def test_overlap_leaves_the_fewest_misfits_and_names_them():
    fit = maximum_margin({"a": 1, "b": 2, "odd": 20}, {"c": 6, "d": 9, "e": 30})
    assert (fit.threshold, fit.misfits) == (4, ("odd",))


@pytest.mark.parametrize("above", [1, 5])
def test_classes_that_cannot_be_separated(above):
    with pytest.raises(RefitError, match="no threshold"):
        maximum_margin({"a": 5}, {"b": above})


def test_ratio():
    fit = fit_ratio([case(u0_v(4)), case(u0_v(12), {"inception_s": 0.2}, name="b")])
    assert fit.threshold == pytest.approx((2 + 6) / 2, rel=0.02)


def test_the_floor_counts():
    assert case(u0_v(15, standing=0)).ratio == pytest.approx(10, rel=0.04)


def test_drop():
    lasting, gone = case(u0_v(100), {}), case(u0_v(100, fading=0.9), {"until_s": 0.4}, name="b")
    restriking = case(u0_v(100, fading=0.5), {"nature": "intermittent"}, name="c")
    fit = fit_drop([lasting, gone, restriking])
    assert (fit.threshold, fit.misfits) == (pytest.approx(9 / 2, rel=0.1), ())


def test_a_value_that_the_settings_would_refuse():
    with pytest.raises(RefitError, match="range"):
        fit_ratio([case(u0_v(0.1, standing=0)), case(u0_v(1, standing=0), {}, name="b")])


@pytest.mark.parametrize(
    ("u0", "faults", "why"),
    [
        (u0_v(5)[:300], (), "shorter"),
        (u0_v(5), ({"inception_s": 0},), "healthy"),
        (u0_v(np.nan), (), "missing"),
    ],
)
def test_unfit_records(u0, faults, why):
    with pytest.raises(RefitError, match=why):
        case(u0, *faults)


@pytest.mark.parametrize(
    ("text", "why"), [("{", "Invalid JSON"), ("[]", "the file"), ('{"a": {}}', "a.faults")]
)
def test_bad_labels(tmp_path, text, why):
    (tmp_path / "labels.json").write_text(text)
    with pytest.raises(RefitError, match=why):
        read_labels(tmp_path / "labels.json")
