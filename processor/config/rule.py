"""A rule: which series to watch, with what, and how its flags become alerts."""

import fnmatch
import hashlib
import json
import re
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple
from unicodedata import normalize

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

import detectors
from detectors.registry import algorithm_class
from detectors.spans import Span
from processor.config.section import Section, as_list

DEFAULT_DETECTOR = "auto"
# A series is saved in one Kafka message, 1 MB by default, along with its name and held readings.
MOST_STATE_BYTES = 880_000
_BOOKKEEPING_BYTES = 1600


class DetectorChoice(NamedTuple):
    type: str
    algorithm: detectors.Algorithm

    def as_written(self) -> dict[str, Any]:
        """Defaults are left out, so that a release which adds a parameter restarts no series."""
        return {"type": self.type, **self.algorithm.model_dump(mode="json", exclude_defaults=True)}


def _choose_detector(written: object) -> DetectorChoice:
    if isinstance(written, DetectorChoice):
        return written
    if isinstance(written, str):
        written = {"type": written}
    if not isinstance(written, dict):
        raise ValueError("should be a detector type, or a mapping such as {type: pewma, warmup: 30}")
    params = dict(written)
    kind = str(params.pop("type", DEFAULT_DETECTOR))
    return DetectorChoice(kind, detectors.configure(kind, **algorithm_class(kind).rule_defaults | params))


class Rule(Section):
    name: str = Field("", min_length=1, max_length=100)
    """Appears in alerts and identifies the rule's saved state. Without it, the detector's type."""
    match: Annotated[tuple[str, ...], BeforeValidator(as_list)] = Field(("*",), min_length=1)
    """A glob on the series name, or a list of them. `*` also crosses `/`."""
    detector: Annotated[
        DetectorChoice, PlainValidator(_choose_detector), PlainSerializer(DetectorChoice.as_written)
    ] = Field(default=DEFAULT_DETECTOR, validate_default=True)
    """A detector type, or a mapping of `type` and its parameters. Changing it restarts the rule's series."""
    debounce: Span | None = None
    """After an alert, drop flags for this much event time (`5m`) or this many readings (`300`).
    By default `5m`, but 0 for `limits` and `flatline`."""
    clear_after: Span | None = None
    """Clear the alarm once the series has been free of flags for this long, or for this many readings.
    By default the debounce, and at least `10m` or 100 readings; but 0 for `limits` and `flatline`."""
    min_deviation: float = Field(0.0, ge=0)
    """Ignore flags nearer than this to the expected value, in the series' own units."""
    direction: Literal["both", "up", "down"] = "both"
    """Ignore flags on the other side of the expected value."""
    severity: Literal["info", "low", "medium", "warning", "high", "critical"] = "medium"
    """Copied into alerts, for routing."""

    @model_validator(mode="before")
    @classmethod
    def _name_after_detector(cls, written: Any) -> Any:
        if isinstance(written, dict) and "name" not in written:
            detector = written.get("detector", DEFAULT_DETECTOR)
            if isinstance(detector, dict):
                detector = detector.get("type", DEFAULT_DETECTOR)
            return {**written, "name": str(getattr(detector, "type", detector))[:100]}
        return written

    def matches(self, series: str) -> bool:
        return self._pattern.match(normalize("NFC", series)) is not None

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        # PLC tags often hold brackets, so `Tank[1]` matches itself as well as `Tank1`.
        written = [normalize("NFC", glob) for glob in self.match]
        globs = {spelling for glob in written for spelling in (glob, glob.replace("[", "[[]"))}
        return re.compile("|".join(map(fnmatch.translate, sorted(globs))))

    @cached_property
    def fingerprint(self) -> str:
        """Changes when, and only when, the detector's settings do."""
        settings = json.dumps(self.detector.as_written(), sort_keys=True)
        return hashlib.blake2b(settings.encode(), digest_size=6).hexdigest()

    @cached_property
    def state_bytes(self) -> int:
        return 8 * self.detector.algorithm.width + _BOOKKEEPING_BYTES

    @property
    def debounce_window(self) -> int | timedelta:
        if self.debounce is not None:
            return self.debounce
        return 0 if self.detector.algorithm.latching else timedelta(minutes=5)

    @property
    def clear_window(self) -> int | timedelta:
        if self.clear_after is not None:
            return self.clear_after
        if self.detector.algorithm.latching:
            return 0
        window = self.debounce_window
        return max(window, 100) if isinstance(window, int) else max(window, timedelta(minutes=10))
