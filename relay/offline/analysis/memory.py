"""What one event teaches the next: each feeder's facts, its polarity, and the network's figures.

The relay's own knowledge drops a feeder that the settings lack. Here a bay's record is often missing.
"""

from dataclasses import dataclass, field, replace

from relay.core.knowledge.facts import FeederKnowledge, NetworkKnowledge, StationKnowledge
from settings.model import Settings


@dataclass(frozen=True, slots=True)
class SectionMemory:
    """Of one bus section."""

    feeders: dict[str, FeederKnowledge] = field(default_factory=dict)
    networks: dict[str, NetworkKnowledge] = field(default_factory=dict)
    signs: dict[tuple[str, str], int] = field(default_factory=dict)
    settings: Settings | None = None
    """The latest event's, with every feeder that has been seen."""

    def knowledge(self, settings: Settings) -> StationKnowledge:
        """What the relay starts from under these settings. Another rated voltage is another network."""
        knowledge = StationKnowledge()
        knowledge.fit(settings)
        if self._fits(settings):
            for name in knowledge.feeders.keys() & self.feeders.keys():
                knowledge.feeders[name] = replace(self.feeders[name], wiring=knowledge.feeders[name].wiring)
            knowledge.networks = dict(self.networks)
        return knowledge

    def for_replay(self, settings: Settings) -> StationKnowledge:
        """Signs and the neutral are judged afresh for each event, and what it says of them must not overrule that."""
        knowledge = self.knowledge(settings)
        for name, known in knowledge.feeders.items():
            knowledge.update_feeder(name, open_by_current=False, spill=(0.0, 0.0), spill_offset_a=0j)
            if known.ct_defect == "reversed":
                knowledge.update_feeder(name, ct_defect=None, ct_defect_origin=None, admittance_s=None)
        for name, network in knowledge.networks.items():
            if network.earthing != settings.bus[0].earthing:
                knowledge.update_network(name, earthing=None, earthing_origin=None)
        return knowledge

    def after(
        self, settings: Settings, knowledge: StationKnowledge, signs: dict[tuple[str, str], int]
    ) -> "SectionMemory":
        earlier = self if self._fits(settings) else SectionMemory()
        before = earlier.settings.feeders if earlier.settings else ()
        feeders = {
            each.name: each.model_copy(update={"mode": "trip"}) for each in (*before, *settings.feeders)
        }
        bus = settings.bus[0].model_copy(update={"feeder": tuple(feeders.values())})
        return SectionMemory(
            earlier.feeders | knowledge.feeders,
            earlier.networks | knowledge.networks,
            earlier.signs | signs,
            settings.model_copy(update={"bus": (bus,)}),
        )

    def _fits(self, settings: Settings) -> bool:
        return self.settings is not None and self.settings.bus[0].rated_kv == settings.bus[0].rated_kv
