"""Readings in, alerts out: rules, per-series state and debounce, with no Kafka and no clock."""

from processor.engine.alert import Alert
from processor.engine.engine import Engine, Outcome
from processor.engine.watch import Judged

__all__ = ["Alert", "Engine", "Judged", "Outcome"]
