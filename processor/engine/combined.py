"""The engine that both `tocsin run` and `tocsin replay` drive: the rules of series, and those of assets."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from functools import partial
from itertools import chain
from operator import attrgetter

import numpy as np

from detectors.compiled import Ints
from detectors.spans import milliseconds
from processor.config import Rule
from processor.config.assets import AssetNaming, OnlyWhen, asset_of
from processor.config.rule import BAD_QUALITY_AFTER, asset_for
from processor.engine.alert import Alert
from processor.engine.assets import queries
from processor.engine.assets.cache import AssetCache
from processor.engine.assets.engine import AssetEngine
from processor.engine.assets.record import ASSET_PREFIX
from processor.engine.assets.results import Results
from processor.engine.cache import Table
from processor.engine.engine import Outcome, SeriesEngine, SourceInfo
from processor.engine.queries import OpenAlarm, Progress
from processor.engine.rule_runner import FEW_READINGS
from processor.engine.series_index import SeriesQuota
from processor.readings import Readings

_ENOUGH_FOR_A_HEADER = 4096


class _SeriesTable:
    """A table without the records of assets, which a scan sets aside."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.assets: list[tuple[str, bytes]] = []

    def get(self, names: list[str]) -> list[bytes | None]:
        return self._table.get(names)

    def scan(self) -> Iterator[tuple[str, bytes]]:
        for key, record in self._table.scan():
            if key.startswith(ASSET_PREFIX):
                self.assets.append((key, record[:_ENOUGH_FOR_A_HEADER]))
            else:
                yield key, record


class Engine(SeriesEngine):
    """Applies rules to readings, whether they watch single series or need a whole asset.

    The rules of assets get a reading only once those of the asset's other sensors for the same time must
    have come, so their alerts and verdicts belong to a later batch, to a tick or to `drain`.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        *,
        table: Table | None = None,
        quota: SeriesQuota | None = None,
        max_age: timedelta | None = None,
        forget_after: timedelta | None = None,
        assets: tuple[str, ...] | AssetNaming = (),
        bad_quality_after: timedelta | None = BAD_QUALITY_AFTER,
        owns: Callable[[str], bool] = lambda series: True,
        routed: bool = False,
    ) -> None:
        """`owns` tells whether the readings of a series would come to this engine.

        If it is `routed`, its assets get their readings through `process_copies`, and not through `process`.
        """
        self._naming = assets if callable(assets) else partial(asset_of, patterns=assets)
        by_asset, quota = [rule for rule in rules if rule.by_asset], quota or SeriesQuota(2**62)
        series_table = None if table is None else _SeriesTable(table)
        super().__init__(
            [rule for rule in rules if not rule.by_asset],
            table=series_table,
            quota=quota,
            max_age=max_age,
            forget_after=forget_after,
            naming=self._naming,
            bad_quality_after=bad_quality_after,
            owns=owns,
            watched_elsewhere=(lambda name: bool(asset_for(name, by_asset, self._naming)))
            if by_asset
            else None,
        )
        self._assets = AssetEngine(AssetCache(by_asset, self._naming, table, quota))
        self._has_asset_rules, self._routed = bool(by_asset), routed
        if series_table:
            self._assets.cache.index_saved(series_table.assets)
            series_table.assets.clear()

    def process(
        self,
        readings: Readings,
        *,
        position: int | None = None,
        now: int = 0,
        hold_ms: Ints | None = None,
        sources: Sequence[SourceInfo] = (SourceInfo(),),
        source: Ints | None = None,
        arrived: Ints | None = None,
    ) -> Outcome:
        if self._has_asset_rules and not self._routed and self._index.quota.room <= len(readings.names):
            self._assets.cache.sensors(readings.names)  # before their series use up the quota
        outcome = super().process(
            readings,
            position=position,
            now=now,
            hold_ms=hold_ms,
            sources=sources,
            source=source,
            arrived=arrived,
        )
        if not self._routed:
            origin = np.zeros(len(readings), np.int64) if source is None else source
            self.process_copies(outcome, readings, now, hold_ms, sources, origin, arrived)
        return outcome

    def process_copies(
        self,
        outcome: Outcome,
        copies: Readings,
        now: int,
        hold_ms: Ints | None,
        sources: Sequence[SourceInfo],
        source: Ints,
        arrived: Ints | None = None,
    ) -> None:
        """After `process`: take the copies that came in the same frame, and add to its outcome."""
        if self._has_asset_rules:
            results, ids = Results(now, self._max_age_ms), np.array([own.id for own in sources])
            arrived = np.full(len(copies), now) if arrived is None else arrived
            self._assets.process(copies, self._position, arrived, hold_ms, ids[source], results)
            self._add(results, outcome)

    def tick(self, now: int, *, position: int, sources: Mapping[int, int] | None = None) -> Outcome:
        outcome, latest = (
            super().tick(now, position=position, sources=sources),
            max([now, *(sources or {}).values()]),
        )
        results = Results(latest, self._max_age_ms)
        idle_since = None if self._forget_after is None else now - milliseconds(self._forget_after)
        self._assets.tick(now, position, sources or {}, idle_since, results)
        return self._add(results, outcome)

    def relearn(self, globs: Sequence[str], *, position: int, now: int = 0) -> Outcome:
        outcome = super().relearn(globs, position=position, now=now)
        alerts = self._assets.relearn(Rule(match=tuple(globs), detector="flatline").matches, position)
        outcome.alerts += self.take_withdrawn() + alerts
        return outcome

    def drain(self) -> Outcome:
        """At the end of a file, before `finish`: judge the readings that assets still hold."""
        results = Results(0, self._max_age_ms)
        self._assets.drain(results)
        return self._add(results, Outcome())

    def finish(self) -> list[Alert]:
        alerts = self.drain().alerts + super().finish()
        end = self._admission.believed_end(self._index.where("loaded"))
        return alerts + ([] if end is None else self._assets.expire_all(end))

    def take_withdrawn(self) -> list[Alert]:
        alerts, self._assets.cache.withdrawn = self._assets.cache.withdrawn, []
        return super().take_withdrawn() + alerts

    def waiting_since(self) -> int:
        """When the oldest reading arrived that an asset still holds; the end of time if there is none."""
        return self._assets.cache.buffer.since

    def last_position(self) -> int:
        positions = self._assets.cache.directory.assets.entries["position"]
        return int(positions.max(initial=super().last_position()))

    def unsaved_bytes(self) -> int:
        cache = self._assets.cache
        return super().unsaved_bytes() + cache.unsaved_bytes(cache.directory.assets.where("changed"))

    def changes(self, slice_bytes: int = 2**40) -> Iterator[list[tuple[str, bytes]]]:
        return chain(super().changes(slice_bytes), self._assets.changes(slice_bytes))

    def mark_unsaved(self, names: list[str]) -> None:
        super().mark_unsaved([name for name in names if not name.startswith(ASSET_PREFIX)])
        self._assets.mark_unsaved(names)

    def evict(self, checkpointed: int, idle_since: int) -> list[str]:
        return super().evict(checkpointed, idle_since) + self._assets.cache.evict(checkpointed, idle_since)

    def census(self) -> dict[str, int]:
        counts = super().census()
        counts["open_alarms"] += queries.open_alarms(self._assets.cache, 1, None)[0]
        return counts

    def progress(self, name: str) -> list[Progress] | None:
        """One entry per rule that applies here to the series or asset, or None if it is unknown here."""
        own, of_asset = super().progress(name), queries.progress(self._assets.cache, name, self._naming(name))
        return own if of_asset is None else (own or []) + of_asset

    def open_alarms(self, most: int, name: str | None = None) -> tuple[int, list[OpenAlarm]]:
        own, of_assets = super().open_alarms(most, name), queries.open_alarms(self._assets.cache, most, name)
        return own[0] + of_assets[0], own[1] + of_assets[1]

    def assets(self) -> dict[str, int]:
        """How many sensors each asset has, of those whose rules run here."""
        return queries.assets(self._assets.cache)

    def sensors(self, asset: str) -> list[str] | None:
        """The series of an asset that its rules need, or None if it is unknown here."""
        return queries.sensors(self._assets.cache, asset)

    def _add(self, results: Results, outcome: Outcome) -> Outcome:
        outcome.alerts += self.take_withdrawn()
        if results.alerts:
            time = attrgetter("time")
            outcome.alerts = list(heapq.merge(outcome.alerts, _by_time(results.alerts), key=time))
        outcome.judged += results.judged
        outcome.row_batches += results.rows
        outcome.behind += results.behind
        return outcome


def _by_time(alerts: list[Alert]) -> list[Alert]:
    """Each series' alerts keep their order, even if its clock was set back."""
    latest: dict[str, str] = {}
    keys = []
    for alert in alerts:
        latest[alert.series] = max(alert.time, latest.get(alert.series, ""))
        keys.append((latest[alert.series], alert.series))
    return [alerts[i] for i in sorted(range(len(alerts)), key=keys.__getitem__)]


def warm_engine(rules: Sequence[Rule]) -> None:
    """Run every kernel that those rules need, so that no real reading waits for the compiler."""
    gate = OnlyWhen(series="a") if any(rule.only_when for rule in rules) else None
    limit = Rule(detector={"type": "limits", "high": 0})
    detectors = {rule.fingerprint: rule.detector for rule in (*rules, limit)}.values()
    for rule in (Rule(detector=own, only_when=when) for own in detectors for when in {None, gate}):
        engine = Engine([rule])
        for time in range(2 * FEW_READINGS):  # until the sensors have joined their asset
            engine.process(Readings.of((f"m/{name}", time, float(time != 1)) for name in "abc"))
        engine.tick(10**6, position=100)
        engine.progress("m/a")
        engine.relearn(["*"], position=101)
