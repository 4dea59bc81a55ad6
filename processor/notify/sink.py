"""What the notifier needs of each kind of receiver."""

from abc import ABC, abstractmethod
from typing import ClassVar

from processor.config.incidents import severity_rank
from processor.config.notify import Receiver
from processor.incidents import Incident
from processor.notify.endpoint import Endpoint


class Sink(ABC):
    """One receiver. After a `DeliveryError`, the same call may be made again."""

    path: ClassVar[str] = ""
    batch: ClassVar[int] = 1
    """The most records to give to one `deliver`."""

    def __init__(self, receiver: Receiver, deployment: str, console_url: str) -> None:
        self.endpoint = Endpoint(receiver, self.path)
        self.deployment = deployment
        self._min_rank, self._console_url = severity_rank(receiver.min_severity), console_url.rstrip("/")

    @abstractmethod
    async def deliver(self, records: list[Incident]) -> bool:
        """Pass on records of the incidents topic, in order. Returns whether they called for a request."""

    async def refresh(self, open_incidents: list[Incident]) -> bool:
        """Called every few seconds while no record is waiting. Returns whether it made a request."""
        return False

    def is_severe_enough(self, incident: Incident) -> bool:
        return severity_rank(incident.severity) >= self._min_rank

    def link(self, incident: Incident) -> str:
        return f"{self._console_url}/#/incident/{incident.id}"
