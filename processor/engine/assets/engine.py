"""Applies the rules that need a whole asset, on the partition of the asset's name."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from detectors.algorithm import Batch
from detectors.compiled import Flags, Ints, kernel
from detectors.records import Records
from processor.engine.admission import BAD, AdmissionState
from processor.engine.alarms import OPEN
from processor.engine.alert import Alert
from processor.engine.assets.cache import AssetCache
from processor.engine.assets.gate import Stretch
from processor.engine.assets.held import CROWDED, CROWDED_IN_A_FILE, Held, Released
from processor.engine.assets.record import HEAD_PREFIX, PIECE_PREFIX
from processor.engine.assets.results import Results
from processor.engine.assets.row_runner import RowRunner
from processor.engine.rule_runner import RuleRunner, RuleVerdicts
from processor.engine.series_index import UNWATCHED, Entry, admit
from processor.engine.timeouts import Clocks
from processor.readings import BAD_QUALITY, EARLIEST_MS, HISTORICAL, LATEST_MS, Readings

_JUNK_IDLE_MS = 10 * 60_000
_CLOCK_FIELDS = ("deferred", "usual_step", "slack")


class AssetEngine:
    """Screens and holds an asset's readings, and gives them to its rules in the order of their times.

    An asset ignores frames up to the position that it was saved at.
    """

    def __init__(self, cache: AssetCache) -> None:
        self.cache, self._directory, self._buffer = cache, cache.directory, cache.buffer
        self._admission, self._reordering = cache.series.admission, cache.series.buffer

    def process(
        self,
        readings: Readings,
        position: int,
        arrived: Ints,
        hold_ms: Ints | None,
        source_ids: Ints,
        results: Results,
    ) -> None:
        directory, now = self._directory, results.now
        sensors, values = self.cache.sensors(readings.names)[readings.series], readings.values
        wanted = sensors >= 0
        if readings.flags is not None:
            values = np.where(readings.flags & BAD_QUALITY, np.nan, values)
            wanted &= readings.flags & HISTORICAL == 0
        if not wanted.any():
            return
        assets, fresh = np.where(wanted, directory.asset_of(sensors), -1), np.empty_like(wanted)
        admit(directory.assets.entries, assets, readings.times, position, arrived, fresh)
        batch = Batch(sensors, readings.times, values)
        if not fresh.all():
            batch, assets = batch.take(np.flatnonzero(fresh)), assets[fresh]
            arrived, source_ids = arrived[fresh], source_ids[fresh]
        times = arrived if now else batch.times
        _note_arrivals(directory.sensors.entries, self._admission.states, batch.rows, times, source_ids)
        if hold_ms is not None:
            holds = directory.timelines["hold_ms"][assets] = hold_ms[fresh]
            waiting = np.flatnonzero(holds)
            self._reordering.hold(*batch.take(waiting), arrived[waiting] + holds[waiting])
            batch, arrived = batch.take(np.flatnonzero(holds == 0)), arrived[holds == 0]
            if self._reordering.is_crowded():
                self._admit_reordered(lambda _: EARLIEST_MS, position, results)
        self._admit(batch, arrived, position, results)
        most = CROWDED if now else CROWDED_IN_A_FILE
        if not now:
            self._release(self._buffer.ready_in_file(), position, results)
        if self._buffer.is_crowded(most):
            self._release(self._buffer.ready_when_crowded(most), position, results)

    def tick(
        self, now: int, position: int, sources: Mapping[int, int], idle_since: int | None, results: Results
    ) -> None:
        """An asset goes by the clock of the slowest of its sources; a new one, by that of all sources."""

        def clock(sensors: Ints) -> Ints:
            times = np.full(len(sensors), now)
            for source, time in sources.items():
                times[self._admission.states["source"][sensors] == source] = max(time, now)
            return times

        directory = self._directory
        behind = directory.assets.exists() & (directory.assets.entries["position"] < position)
        if not behind.any():
            return
        if len(self._reordering.slots):
            self._admit_reordered(
                lambda own: np.where(behind[directory.asset_of(own)], clock(own), EARLIEST_MS),
                position,
                results,
            )
        is_new = directory.timelines["released"] == EARLIEST_MS
        clocks = np.where(behind, np.where(is_new, now, directory.least(clock)), 0)
        if clocks.max() > self._buffer.since:
            self._release(self._buffer.ready_by(clocks, self._admission.states["slack"]), position, results)
            # An asset is not silent while it has readings on their way.
            clocks = np.minimum(clocks, self._buffer.oldest_arrivals())
        reordered = directory.asset_of(self._reordering.slots)
        clocks[reordered] -= 2 * directory.timelines["hold_ms"][reordered]
        results.alerts += self._expire(behind, clocks, position)
        if idle_since is not None:
            results.alerts += self._forget(behind, now, idle_since, position)

    def drain(self, results: Results) -> None:
        """At the end of a file."""
        if self._directory.members:
            held = self._admission.flush()
            marks, arrived = np.zeros(len(held.rows), np.uint8), np.zeros_like(held.times)
            self._hold(Held(*held, marks, arrived), -1, results)
            self._release(self._buffer.ready_at_end(), -1, results)

    def expire_all(self, end: int) -> list[Alert]:
        """The alerts that the clock would have decided by the end of a file."""
        loaded = self._directory.assets.entries["loaded"]
        return self._expire(loaded, np.full(len(loaded), end), -1)

    def _forget(self, behind: Flags, now: int, idle_since: int, position: int) -> list[Alert]:
        """Forget the sensors that have sent nothing since then, and the assets that have no others."""
        directory, entries, alerts = self._directory, self._directory.assets.entries, []
        stored = ~entries["loaded"] & behind & (entries["arrived"] < idle_since)
        entries["status"][stored] = UNWATCHED
        directory.assets.touch(np.flatnonzero(stored), position)
        sensors = directory.sensors.where("known")
        arrived = directory.sensors.entries["arrived"][sensors]
        sensors = sensors[
            (arrived < idle_since) | (self.cache.junk(sensors) & (arrived < now - _JUNK_IDLE_MS))
        ]
        if not len(sensors):
            return []
        sensors = sensors[~np.isin(sensors, self._reordering.slots)]
        owners = directory.asset_of(sensors)
        for asset in np.unique(owners[behind[owners]]).tolist():
            alerts += self.cache.forget_sensors(asset, sensors[owners == asset], "forgotten")
            directory.assets.touch(np.array([asset]), position)
        return alerts

    def relearn(self, matches: Callable[[str], bool], position: int) -> list[Alert]:
        """Rows are learnt afresh if the asset's name, or that of any of their series, matches."""
        directory, series, alerts = self._directory, self.cache.series, []
        behind = directory.assets.exists() & (directory.assets.entries["position"] < position)
        for name in [directory.assets.names[asset] for asset in np.flatnonzero(behind).tolist()]:
            if (asset := self.cache.load(name)) < 0:
                continue
            members = directory.members_of(asset)
            chosen = members[[matches(name) or matches(directory.sensors.names[s]) for s in members.tolist()]]
            if not len(chosen):
                continue
            for runner in self.cache.runners:
                if runner.wanted[chosen].any():
                    alerts += runner.drop(asset, "operator")
            arrivals = self._admission.save(chosen)
            alerts += series.forget(chosen, position, "operator")
            series.load([directory.sensors.names[sensor] for sensor in chosen.tolist()])
            for sensor, saved in zip(chosen.tolist(), arrivals, strict=True):
                self._admission.restore(sensor, saved)
            directory.assets.touch(np.array([asset]), position)
        return alerts

    def changes(self, slice_bytes: int) -> Iterator[list[tuple[str, bytes]]]:
        """The records of the assets that have changed by now, in slices, each made when it is asked for."""
        changed = self._directory.assets.where("changed")
        slices = min(len(changed), self.cache.unsaved_bytes(changed) // slice_bytes + 1)
        return self._sliced(np.array_split(changed, slices) if slices else [])

    def mark_unsaved(self, keys: list[str]) -> None:
        """A piece does not say whose it is, so then every asset in memory is saved again."""
        assets = self._directory.assets
        slots = assets.find([key.removeprefix(HEAD_PREFIX) for key in keys if key.startswith(HEAD_PREFIX)])
        assets.touch(assets.where("loaded") if any(k.startswith(PIECE_PREFIX) for k in keys) else slots, -1)

    def _sliced(self, groups: list[Ints]) -> Iterator[list[tuple[str, bytes]]]:
        for assets in groups:
            records = list(self.cache.save(assets))
            yield from ([own] for own in records if own[0].startswith(PIECE_PREFIX))
            yield [own for own in records if own[0].startswith(HEAD_PREFIX)]

    def _admit_reordered(self, clock: Callable[[Ints], Ints | int], position: int, results: Results) -> None:
        batch = Batch(*self._reordering.release(clock))
        self._directory.assets.touch(self._directory.asset_of(batch.rows), position)
        self._admit(batch, np.full_like(batch.times, results.now), position, results)

    def _admit(self, batch: Batch, arrived: Ints, position: int, results: Results) -> None:
        inputs, (sensors, times, values), marks, *_ = self._admission.screen(batch, arrived)
        values[marks & BAD != 0] = np.nan
        self._hold(Held(sensors, times, values, marks, arrived[inputs]), position, results)

    def _hold(self, held: Held, position: int, results: Results) -> None:
        batch, marks, done = Batch(*held[:3]), held.marks, 0
        while done < len(marks):
            start, done = done, self._directory.follow(batch, marks, done)
            self._buffer.hold(held.take(slice(start, done)))
            if done < len(marks):
                self._set_back(
                    int(self._directory.asset_of(batch.rows[done])), batch.times[done], position, results
                )

    def _set_back(self, asset: int, time: int, position: int, results: Results) -> None:
        """Judge what was taken by the old clock, so that it is not sorted in among what is to come."""
        bounds = self._buffer.ready_at_end()
        self._release(np.where(np.arange(len(bounds)) == asset, bounds, EARLIEST_MS - 1), position, results)
        self._directory.timelines["released"][asset] = time
        for runner in self.cache.runners:
            runner.rows["started"][asset] = False
        for gates in self.cache.gates.values():
            gates.states["since"][asset] = min(gates.states["since"][asset], time - gates.condition.settle_ms)

    def _release(self, bounds: Ints, position: int, results: Results) -> None:
        readings = self._buffer.release(bounds)
        if not len(readings.times):
            return
        results.behind += self._directory.note_released(readings.assets, readings.times, position)
        runners: list[RuleRunner | RowRunner] = [*self.cache.series.configured, *self.cache.runners]
        for runner in runners:
            gates = self.cache.gates.get(runner.rule.name)
            for turns, passed in gates.split(readings) if gates else [Stretch([], readings)]:
                for turn in turns:
                    self._turn(runner, *turn, results)
                if isinstance(runner, RowRunner):
                    runner.judge(passed, results)
                else:
                    self._judge_series(runner, passed, results)

    def _judge_series(self, runner: RuleRunner, readings: Released, results: Results) -> None:
        readings = readings.take(runner.has(readings.sensors) & (readings.marks & BAD == 0))
        batch = Batch(readings.sensors, readings.times, readings.values)
        arrived = np.full_like(batch.times, results.now)
        if len(arrived) and (found := runner.judge(batch, readings.marks, arrived, results.max_age_ms)):
            distinct, series = np.unique(batch.rows, return_inverse=True)
            names = [self._directory.sensors.names[sensor] for sensor in distinct.tolist()]
            named = Readings(names, series, batch.times, batch.values)
            results.judged.append(
                RuleVerdicts(runner.rule, named, None, found.chosen, found.verdicts, found.dispositions)
            )
            results.alerts += [alert for _, alert in found.alerts]

    def _turn(
        self, runner: RuleRunner | RowRunner, asset: int, time: int, on: bool, results: Results
    ) -> None:
        """Stop or start a rule's clocks. What they would have decided by then is decided first."""
        if isinstance(runner, RuleRunner) and runner.is_condition:
            sensors, settle = (
                self._directory.members_of(asset),
                self.cache.gates[runner.rule.name].condition.settle_ms,
            )
            sensors = sensors[runner.has(sensors) & (self._directory.progress["first"][sensors] <= time)]
            for sensor in sensors.tolist() if on else ():
                runner.await_first(sensor, time + settle, (results.now or time) + settle)
            if not on:
                clock = runner.column("arrived", sensors) + time - runner.column("time", sensors)
                clocks = Clocks(clock, np.zeros_like(clock), np.zeros(len(clock)), np.zeros_like(clock))
                results.alerts += [alert for _, alert in runner.expire(sensors, clocks)]
        if not on:
            results.alerts += self.cache.stop_rule(runner.rule.name, asset, time)

    def _expire(self, chosen: Flags, clocks: Ints, position: int) -> list[Alert]:
        directory, arrivals, due = self._directory, self._admission.states, []
        for rule in self.cache.series.configured:
            sensors, on = directory.sensors.where("known"), self.cache.gates[rule.rule.name].states["on"]
            sensors = sensors[chosen[directory.asset_of(sensors)] & on[directory.asset_of(sensors)]]
            own = arrivals[sensors]
            times = Clocks(clocks[directory.asset_of(sensors)], *(own[name].copy() for name in _CLOCK_FIELDS))
            due += [(directory.progress["asset"][slot], alert) for slot, alert in rule.expire(sensors, times)]
        for runner in self.cache.runners:
            assets = np.flatnonzero(runner.alarms.states["status"] == OPEN)
            if len(assets := assets[chosen[assets]]):
                usual, none = arrivals["usual_step"].astype(np.int64), np.zeros_like(assets)
                steps = directory.least(np.where(usual > 0, usual, LATEST_MS).__getitem__)[assets]
                due += runner.alarms.expire(assets, Clocks(clocks[assets], none, steps.astype(float), none))
        directory.assets.touch(np.array([asset for asset, _ in due], np.int64), position)
        return [alert for _, alert in due]


@kernel
def _note_arrivals(
    entries: Records[Entry], states: Records[AdmissionState], sensors: Ints, arrived: Ints, sources: Ints
) -> None:
    for i, sensor in enumerate(sensors):
        entries[sensor].arrived, states[sensor].source = arrived[i], sources[i]
