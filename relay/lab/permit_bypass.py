"""Shows what the selectors would do by themselves. The core has no such switch, and the service cannot import this."""

from contextlib import AbstractContextManager
from unittest.mock import patch

from relay.core.permit.table import TripPermit


def permit_bypassed() -> AbstractContextManager[object]:
    """While this holds, no relay in the process is refused a trip."""
    return patch.object(TripPermit, "refusal", return_value=None)
