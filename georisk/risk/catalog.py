"""Every event that counts in the risk, kept so that it can be weighed again without flooding it again."""

from dataclasses import dataclass, field, replace

from georisk.hazard.sources import Hazard
from georisk.inputs.model import Inputs
from georisk.risk.events import EventLosses, EventSet
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.totals import join_losses


@dataclass
class EventCatalog:
    inputs: Inputs
    event_sets: list[EventSet] = field(default_factory=list)
    # For the results that are about the storms themselves:
    hazard: Hazard | None = None
    storms: StormEvents | None = None

    def losses(self, sample: Sample) -> EventLosses:
        return join_losses([events.losses(sample) for events in self.event_sets])

    def portable(self) -> "EventCatalog":
        return replace(self, event_sets=[events.portable() for events in self.event_sets])
