"""A detector for one series: the one-row case of its algorithm."""

import json
import struct
import zlib

import numpy as np
from numpy.typing import ArrayLike

from detectors.algorithm import Algorithm, Batch, Verdicts
from detectors.compiled import Floats
from detectors.errors import InputError, ParameterError, StateError
from detectors.registry import configure

FORMAT_VERSION = 1
_MAGIC = b"TCSD"
_HEADER = struct.Struct("<4sHI")  # magic, format version, CRC-32 of the rest: JSON, a newline, the row


class Detector:
    """Scores one series as it arrives. Make one with `create` or `restore`."""

    def __init__(self, type: str, algorithm: Algorithm) -> None:
        self.type = type
        self.algorithm = algorithm
        self.seen = 0
        self._states = np.zeros((1, algorithm.width))

    def update(self, values: ArrayLike, times: ArrayLike | None = None) -> Verdicts:
        """Judge the next values. The output does not depend on how a series is cut into calls.

        `times` are epoch milliseconds or `datetime64`; without them, readings are a second apart.
        """
        batch = _single_series(values, times, self.seen)
        verdicts = self.algorithm.judge(self._states, batch)
        self.seen += len(batch.values)
        return verdicts

    def to_bytes(self) -> bytes:
        """The parameters and state, in a versioned format that `restore` reads."""
        about = {
            "type": self.type,
            "params": self.algorithm.model_dump(mode="json"),
            "state_version": self.algorithm.state_version,
            "seen": self.seen,
        }
        body = json.dumps(about).encode() + b"\n" + self._states.astype("<f8").tobytes()
        return _HEADER.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(body)) + body

    def __repr__(self) -> str:
        return f"Detector({self.type!r}, {self.algorithm}, seen={self.seen})"


def create(type: str, **params: object) -> Detector:
    """A new detector. Raises `ParameterError` for an unknown type or an unusable parameter."""
    return Detector(type, configure(type, **params))


def detect(type: str, values: ArrayLike, *, times: ArrayLike | None = None, **params: object) -> Verdicts:
    """Judge a whole series at once, with each flag where otsad puts it."""
    return configure(type, **params).judge_whole(_single_series(values, times, 0))


def restore(saved: bytes) -> Detector:
    """The detector that `to_bytes` saved. Raises `StateError` if the bytes are damaged or too new."""
    if len(saved) < _HEADER.size or saved[:4] != _MAGIC:
        raise StateError("these bytes are not a saved detector")
    _, version, checksum = _HEADER.unpack_from(saved)
    if version > FORMAT_VERSION:
        raise StateError(
            f"the detector was saved in format {version}; this release reads up to {FORMAT_VERSION}"
        )
    body = bytes(saved[_HEADER.size :])
    if zlib.crc32(body) != checksum:
        raise StateError("the saved detector is damaged: its checksum does not match")
    text, _, row = body.partition(b"\n")
    about = json.loads(text)
    try:
        detector = create(about["type"], **about["params"])
    except ParameterError as error:
        raise StateError(f"the detector was saved by a newer release: {error}") from None
    detector.seen = about["seen"]
    detector._states[0] = open_row(detector.algorithm, about["state_version"], row)
    return detector


def open_row(algorithm: Algorithm, version: int, saved: bytes | memoryview) -> Floats:
    """A saved row as today's kernel expects it. Kernels check no bounds, so its length is checked here."""
    if version > algorithm.state_version:
        raise StateError(
            f"the detector's state has version {version}; this release reads up to {algorithm.state_version}"
        )
    row: Floats = np.frombuffer(saved, "<f8")
    if version < algorithm.state_version:
        row = algorithm.upgrade(version, row)
    if len(row) != algorithm.width:
        raise StateError(f"the detector's state has {len(row)} numbers instead of {algorithm.width}")
    return row


def _single_series(values: ArrayLike, times: ArrayLike | None, seen: int) -> Batch:
    try:
        # Copies, because a read-only array would make numba compile each kernel a second time.
        numbers = np.array(values, np.float64, ndmin=1)
        stamps = (seen + np.arange(len(numbers))) * 1000 if times is None else np.array(times, ndmin=1)
        if stamps.dtype.kind in "MOU":
            stamps = stamps.astype("datetime64[ms]")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"values must be numbers, and times epoch milliseconds or dates: {error}") from None
    if numbers.ndim != 1:
        raise InputError(f"values must be one series, not an array of shape {numbers.shape}")
    if stamps.shape != numbers.shape:
        raise InputError(f"there are {len(numbers)} values but {stamps.size} times")
    if not np.isfinite(stamps).all():
        raise InputError(
            f"times must be finite, but the one at index {np.argmin(np.isfinite(stamps))} is not"
        )
    return Batch(np.zeros(len(numbers), np.int64), stamps.astype(np.int64), numbers)
