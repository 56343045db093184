"""What the relay knows of its station, and the form in which that is stored."""

from relay.core.knowledge.facts import StationKnowledge

__all__ = ["StationKnowledge"]
