"""The magnitude-and-polarity rule, which Wang and Xue apply to different quantities."""

import numpy as np

from relay.core.block import Floats

# The faulty feeder carries what all the others return. Wang's field values, whose largest
# are clipped, come down to 0.73 of that.
DOMINANT_SHARE = 2 / 3
DOUBTFUL_SHARE = 0.25  # of the largest value: a smaller one's polarity may be an error of its CT
ALIKE_CORRELATION = 0.98
COMPARED = 3


def dominates(values: Floats, feeder: int) -> bool:
    size = np.abs(values)
    return bool(size[feeder] >= DOMINANT_SHARE * (size.sum() - size[feeder]))


def odd_one(values: Floats, known: tuple[int, ...] = ()) -> int | None:
    """The largest of the feeders not yet `known`, if it opposes the others and balances them."""
    size = np.abs(values)
    size[list(known)] = 0
    feeder = int(size.argmax())
    own = values[feeder]
    if size[feeder] == 0 or (values.sum() - own) / own > DOUBTFUL_SHARE:
        return None
    return feeder if dominates(values, feeder) else None


def all_alike(values: Floats, sign: int) -> bool:
    """The largest values have this sign, and none clearly has the other."""
    signed = sign * values
    largest = signed[np.argsort(-np.abs(signed))[:COMPARED]]
    clear = np.abs(largest) > DOUBTFUL_SHARE * abs(largest[0])
    return bool(
        largest[0] > 0 and (largest[clear] > 0).all() and signed.min() > -(DOUBTFUL_SHARE**2) * largest[0]
    )


def may_be_reversed(values: Floats, currents: Floats, isolated: bool) -> bool:
    """Whether the largest of values that are all alike could be a faulty feeder behind a reversed CT.

    Such a feeder carries all the others' current and the neutral's, which has another shape.
    """
    largest = values[np.abs(values).argmax()]
    if abs(largest) < 0.9 * abs(values.sum() - largest):  # less the CTs' ratio errors
        return False
    return isolated or not same_shape(values, currents)


def same_shape(values: Floats, currents: Floats) -> bool:
    """Whether the feeder with the largest value has the waveform of the others that have a value."""
    own = currents[:, np.abs(values).argmax()]
    rest = currents @ (values != 0) - own
    return bool(own @ rest >= ALIKE_CORRELATION * np.sqrt((own @ own) * (rest @ rest)))
