"""What a reader of a merged record must know: where it came from, what was guessed, and what is not in it.

It travels as a comment in the record's settings file, so that it outlives the command that found it out.
"""

import json
from dataclasses import dataclass, field

from pydantic import TypeAdapter, ValidationError

MERGED_BY = "linesel merge"
"""The recording device in a merged record's header."""
_MARK = "# merged: "


@dataclass(frozen=True, slots=True)
class Provenance:
    """Reasons are parts of sentences, and feeders are their keys."""

    records: list[str] = field(default_factory=list)
    turned: dict[str, str] = field(default_factory=dict)
    doubted: dict[str, str] = field(default_factory=dict)
    """Feeders that may be faulty or reversed, and were kept from the relay."""
    weak: dict[str, str] = field(default_factory=dict)
    """Feeders without a voltage, and what lined each up."""
    guessed: list[str] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    needs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    has_unused: bool = False
    """One of those left out is more than a copy."""

    @property
    def cautions(self) -> list[str]:
        """Sentences on whatever bears on the verdict, but for the records that were left out."""
        said = [
            f"{', '.join(n for n, its in self.turned.items() if its == why)}: the polarity is reversed (-3I0), "
            f"and was turned, as {why}."
            for why in dict.fromkeys(self.turned.values())
        ]
        said += [
            f"{name} is not judged, as its polarity is in doubt: {why}." for name, why in self.doubted.items()
        ]
        said += [
            f"{name} has no voltage, and was lined up by {how}. It is weaker evidence."
            for name, how in self.weak.items()
        ]
        said += [f"There is no usable record of {', '.join(self.missing)}."] * bool(self.missing)
        said += [f"The bay file must give {', '.join(self.needs)}."] * bool(self.needs)
        return said + self.warnings

    def as_comment(self) -> str:
        return f"\n# For the report:\n{_MARK}{json.dumps(_FORM.dump_python(self, mode='json'))}\n"


_FORM = TypeAdapter(Provenance)


def provenance_in(settings_text: str) -> Provenance:
    """An empty one where the comment is gone or spoilt."""
    line = next((line for line in settings_text.splitlines() if line.startswith(_MARK)), "")
    try:
        return _FORM.validate_json(line.removeprefix(_MARK))
    except ValidationError:
        return Provenance()
