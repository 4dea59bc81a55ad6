"""Readings in, alerts out: rules, per-series state and debounce, with no Kafka and no clock.

Other packages import from here, and from none of the modules inside.
"""

from processor.engine.alarms import Disposition
from processor.engine.alert import Alert, Contributor, iso_time
from processor.engine.assets.held import GRACE_MS, PATIENCE_MS
from processor.engine.assets.record import ASSET_VERSION
from processor.engine.assets.results import AssetRows
from processor.engine.combined import Engine, warm_engine
from processor.engine.engine import Outcome, SourceInfo
from processor.engine.queries import OpenAlarm, Progress, SeriesCondition, SeriesList
from processor.engine.record import RECORD_VERSION
from processor.engine.rule_runner import RuleVerdicts
from processor.engine.series_index import STATUS_NAMES, SeriesQuota
from processor.engine.timeouts import shortest_timeout_ms

__all__ = [
    "ASSET_VERSION",
    "GRACE_MS",
    "PATIENCE_MS",
    "RECORD_VERSION",
    "STATUS_NAMES",
    "Alert",
    "AssetRows",
    "Contributor",
    "Disposition",
    "Engine",
    "OpenAlarm",
    "Outcome",
    "Progress",
    "RuleVerdicts",
    "SeriesCondition",
    "SeriesList",
    "SeriesQuota",
    "SourceInfo",
    "iso_time",
    "shortest_timeout_ms",
    "warm_engine",
]
