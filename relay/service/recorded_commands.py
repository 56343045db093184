"""The file beside a fault record that says what operators had commanded, so that a replay decides the same."""

from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from relay.core.block import Block
from relay.core.events import Event
from relay.core.relay import Relay
from settings.base import Table
from settings.operation import Operation

SUFFIX = ".commands"


class Change(Table):
    """What was in force from one sample of the record on."""

    sample: int
    operation: Operation
    differences: tuple[str, ...]
    """A sentence for everything that was not as the settings file has it."""
    afresh: bool = False
    """The mode or Sim has changed here, which ends every disturbance."""


Timeline = tuple[Change, ...]
"""In order, from sample 0. It is empty if the relay ran as its file says."""
_FORM = TypeAdapter(Timeline)


def encode(timeline: Timeline) -> bytes:
    return _FORM.dump_json(timeline, indent=1) + b"\n"


def told(timeline: Timeline) -> list[str]:
    """For people."""
    return [
        (f"Commanded from sample {change.sample} on: " if change.sample else "Commanded: ")
        + (" ".join(change.differences) or "Nothing differs from the file.")
        for change in timeline
        if change.sample or change.differences
    ]


def beside(record: Path, warnings: list[str]) -> Timeline:
    """What differed from the settings file is added to `warnings`."""
    path = record.with_suffix(SUFFIX)
    try:
        timeline = _FORM.validate_json(path.read_bytes())
    except FileNotFoundError:
        return ()
    except (OSError, ValidationError):
        warnings.append(
            f"{path.name} cannot be read and is ignored, so the relay may have decided otherwise."
        )
        return ()
    warnings += told(timeline)
    return timeline


def process(relay: Relay, block: Block, timeline: Timeline) -> list[Event]:
    """As `Relay.process`, with each change given at its sample."""
    events: list[Event] = []
    done = 0
    for change in timeline:
        until = max(done, change.sample)
        events += relay.process(Block(block.analog[done:until], block.status[done:until]))
        if change.afresh:
            events += relay.finish()
        events += relay.operate(change.operation)
        done = until
    return events + relay.process(Block(block.analog[done:], block.status[done:]))
