"""Every event that counts in the risk, kept so that any sample can be summed without flooding it again."""

from dataclasses import dataclass, field, replace

from georisk.hazard.sources import Hazard
from georisk.inputs.model import Inputs
from georisk.risk.events import EventLosses, EventSet
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents
from georisk.risk.totals import join_losses


@dataclass
class EventCatalog:
    """The event sets whose sum is the total risk of a study, or of one of its measures or variants."""

    inputs: Inputs
    event_sets: list[EventSet] = field(default_factory=list)
    # These two serve the results that are about the storms themselves. `storms` has all the tree's states,
    # even those that floods in 2D replace in `event_sets`.
    hazard: Hazard | None = None
    storms: StormEvents | None = None

    def losses(self, sample: Sample) -> EventLosses:
        """The rates and losses of all the events, one set after another."""
        return join_losses([events.losses(sample) for events in self.event_sets])

    def portable(self) -> "EventCatalog":
        """A copy to send to a worker, without the maps that lie on this machine's disk."""
        return replace(self, event_sets=[events.portable() for events in self.event_sets])
