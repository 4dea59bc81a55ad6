"""What the incident engine remembers of alarms and incidents. It is saved, so new fields need defaults.

Times named `..._at` are by the engine's clock. All others are event times.
"""

import hashlib
from typing import Literal

import msgspec

from processor.engine import Alert
from processor.incidents.evidence import evidence_of
from processor.incidents.incident import Acknowledgement, Incident

Kind = Literal["values", "silence", "shelved"]
"""Only alarms of one kind make a wide incident together."""

SILENCE_DETECTORS = ("stale", "bad-quality")


class Alarm(msgspec.Struct, array_like=True, gc=False):
    """An alarm as a member of an incident."""

    id: str
    series: str
    sensor: str
    """The series, or for an asset's alarm the sensor that is most to blame."""
    asset: str | None
    rule: str
    detector: str
    severity: str
    summary: str
    onset: int
    time: int
    evidence: float
    first_evidence: float
    """As it was when first raised."""
    logged_at: int
    serial: int = 0
    incident: str = ""
    cleared: int | None = None
    shelved: bool = False
    repeat: bool = False
    """Its incident already held an alarm of the same series and rule."""

    @classmethod
    def of(cls, alert: Alert, logged_at: int) -> "Alarm":
        return cls(
            id=alert.alarm or alert.id,
            series=alert.series,
            sensor=alert.contributors[0].series if alert.contributors else alert.series,
            asset=alert.asset,
            rule=alert.rule,
            detector=alert.detector,
            severity=alert.severity,
            summary=alert.summary,
            onset=alert.onset_ms,
            time=alert.time_ms,
            evidence=(evidence := evidence_of(alert)),
            first_evidence=evidence,
            logged_at=logged_at,
        )

    @property
    def unit(self) -> str:
        """Its asset. A series without one stands alone."""
        return self.asset or self.series

    @property
    def source(self) -> tuple[str, str]:
        """At most one alarm of a source is open at a time."""
        return self.series, self.rule

    @property
    def kind(self) -> Kind:
        return "shelved" if self.shelved else "silence" if self.detector in SILENCE_DETECTORS else "values"

    @property
    def order(self) -> tuple[int, int, bool, str, str]:
        """Sorts alarms as they went."""
        return self.onset, self.time, self.sensor != self.series, self.series, self.rule


class Strength(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """How bad an incident is, going by its alarms that are not shelved."""

    severity: str
    sensors: int
    evidence: float
    exempt: bool
    """The budget cannot hold it back."""


class Group(msgspec.Struct, gc=False):
    """The alarms of one incident, and what has been said of it."""

    id: str
    scope: str
    began: int
    """The time of its first alarm."""
    gathered_at: int
    wide: Kind | None = None
    grew: int = 0
    """When an alarm last joined a wide incident by coming together with the others."""
    chance_evidence: float = 0.0
    """The most that the false alarms before a wide incident would lead one to expect of another."""
    alarms: dict[str, Alarm] = {}
    dropped: int = 0
    """Cleared repeats that are counted, but no longer listed."""
    open_alarms: int = 0
    chattering: bool = False
    quiet: int = 0
    quiet_at: int = 0
    """When an alarm last cleared, by each clock."""
    absorbed_by: str | None = None
    acknowledged: Acknowledgement | None = None
    strength: Strength | None = None
    """None while all of its alarms are shelved."""
    offered: bool = False
    told: Strength | None = None
    """Its strength at its latest notification; None while it is held back."""
    told_at: int = 0
    notifications: int = 0
    unshelved: bool = False
    """It has come off a shelf, and has yet to notify."""
    record: Incident | None = None
    """As last published."""


def incident_id(first: Alarm, *, wide: bool) -> str:
    return hashlib.blake2b(f"{first.id} {wide:d}".encode(), digest_size=8).hexdigest()
