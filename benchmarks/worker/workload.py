"""The readings that every contender gets, and the alarms that they should raise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import detectors

PEWMA = {"warmup": 20, "alpha": 0.99, "beta": 0.01, "sigmas": 5.0}
START_MS, PERIOD_MS = 1_767_225_600_000, 1000
LEVELS = 100
"""Series whose numbers are equal modulo this have the same level."""
CHECKED_SERIES = 20_000
_BLOCK = 100_000
_NOISE, _SPIKE = 500, 10_000  # thousandths
# Spikes are denser here, so that even the shortest prefix holds enough alarms to compare.
_BURST, _BURST_SPIKE_EVERY = 40_000, 200
_TEMPLATE = b'{"series":"line0000/pump00/temp","timestamp":0000000000000,"value":00.000}'
_NAME = slice(11, 31)
_DIGITS = ([15, 16, 17, 18, 24, 25], list(range(45, 58)), [67, 68, 70, 71, 72])
MESSAGE_BYTES = len(_TEMPLATE)

Alarm = tuple[str, int]
"""The series and the time of the reading that raised it."""


def series_name(number: int) -> str:
    return f"line{number // 100:04}/pump{number % 100:02}/temp"


@dataclass(frozen=True)
class Workload:
    """Its series report in turn: noise on a steady level, with rare spikes.

    A plant with fewer `readings` yields a prefix of the same ones.
    """

    series: int
    readings: int
    per_message: int = 1
    spike_every: int = 10_000

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The readings' ordinals, and their values in thousandths."""
        for start in range(0, self.readings, _BLOCK):
            random = np.random.default_rng(start)
            ordinals = np.arange(start, start + _BLOCK)
            every = np.where(ordinals < _BURST, _BURST_SPIKE_EVERY, self.spike_every)
            values = 20_000 + 500 * (ordinals % self.series % LEVELS) + random.normal(0, _NOISE, _BLOCK)
            values += _SPIKE * (random.random(_BLOCK) * every < 1)
            yield ordinals[: self.readings - start], values.astype(np.int64)[: self.readings - start]

    def times(self, ordinals: np.ndarray) -> np.ndarray:
        return START_MS + ordinals // self.series * PERIOD_MS

    def ordinal(self, alarm: Alarm) -> int:
        name, time = alarm
        return (time - START_MS) // PERIOD_MS * self.series + int(name[4:8] + name[13:15])

    def messages(self) -> Iterator[tuple[bytes, bytes]]:
        """Each value, and as its key its first series. Digits are filled in by column, for speed."""
        for ordinals, values in self.blocks():
            text = np.tile(np.frombuffer(_TEMPLATE, np.uint8), (len(ordinals), 1))
            numbers = (ordinals % self.series, self.times(ordinals), values)
            for columns, rest in zip(_DIGITS, numbers, strict=True):
                for column in reversed(columns):
                    rest, previous = rest // 10, rest
                    text[:, column] = previous - 10 * rest + ord("0")
            keys = _rows(text[:: self.per_message, _NAME])
            if self.per_message > 1:
                text = np.insert(text, 0, ord(","), axis=1).reshape(len(keys), -1)
                text = np.insert(text, text.shape[1], ord("]"), axis=1)
                text[:, 0] = ord("[")
            yield from zip(_rows(text), keys, strict=True)

    def alarms(self) -> set[Alarm]:
        """What the library's `pewma` flags in the checked series."""
        kept = [
            (o[o % self.series < CHECKED_SERIES], v[o % self.series < CHECKED_SERIES])
            for o, v in self.blocks()
        ]
        ordinals, values = map(np.concatenate, zip(*kept, strict=True))
        step = min(self.series, CHECKED_SERIES)
        alarms = set()
        for number in range(min(step, len(values))):
            flags = detectors.detect("pewma", values[number::step] / 1000, **PEWMA).anomaly
            alarms |= {
                (series_name(number), time) for time in self.times(ordinals[number::step][flags]).tolist()
            }
        return alarms

    def checked(self, alarms: set[Alarm]) -> set[Alarm]:
        return {alarm for alarm in alarms if self.ordinal(alarm) % self.series < CHECKED_SERIES}


def _rows(text: np.ndarray) -> list[bytes]:
    return np.ascontiguousarray(text).view(f"S{text.shape[1]}").ravel().tolist()
