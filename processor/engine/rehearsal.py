"""Compiles kernels ahead of need."""

from collections.abc import Sequence

from processor.config import Rule
from processor.engine.engine import Engine
from processor.readings import Readings


def rehearse(rules: Sequence[Rule]) -> None:
    """Run each type of detector once, so that no reading has to wait for the compiler."""
    for rule in {rule.detector.type: rule for rule in rules}.values():
        engine = Engine([Rule(detector=rule.detector, clear_after="1s")])
        engine.process(Readings.of([("rehearsal", 0, 0.0)]))
        (watch,) = engine.memory.watches
        watch.time_out(0, "rehearsal")
