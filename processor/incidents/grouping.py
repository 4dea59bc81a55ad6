"""Which incident each alarm belongs to. It goes by event times, so a backlog is grouped as it happened."""

from copy import copy

import msgspec

from processor.incidents.bursts import Background, burst_around
from processor.incidents.scopes import is_within, shared_scope
from processor.incidents.state import Alarm, Group, incident_id

CHATTER_MS = 600_000
_CHATTER_INCIDENTS = 3
_OUTSIDERS = 2
"""So many assets outside a burst's scope are taken for unrelated faults."""
_LOOSE_MS, _MOST_LOOSE = 900_000, 2000
_REPEATS_LISTED = 100


class _Streak(msgspec.Struct, array_like=True, gc=False):
    """An asset's run of incidents that each began soon after the last."""

    incidents: int
    began: int
    began_at: int


class Grouping(msgspec.Struct):
    """The saved part of a `Grouper`."""

    groups: dict[str, Group] = {}
    """The open incidents."""
    changed: dict[str, None] = {}
    """Those with news, as an ordered set."""
    latest: dict[str, str] = {}
    """Each asset's own latest incident, while that is open."""
    loose: list[tuple[str, str]] = []
    """The incident and id of each recent alarm that a wide incident may yet take over."""
    streaks: dict[str, _Streak] = {}
    background: Background = msgspec.field(default_factory=Background)
    serial: int = 0


class Grouper:
    """Puts alarms into incidents: one per asset, and a wide one when many assets go together."""

    def __init__(self, state: Grouping, gather_ms: int) -> None:
        self.state, self.gather_ms = state, gather_ms
        self._groups = state.groups
        self._wide = {id: group for id, group in self._groups.items() if group.wide}
        self._sources = {id: {a.source for a in g.alarms.values()} for id, g in self._groups.items()}
        self._open: dict[str, dict[tuple[str, str], Alarm]] = {}
        alarms = (a for g in self._groups.values() if not g.absorbed_by for a in g.alarms.values())
        for alarm in sorted(alarms, key=lambda alarm: alarm.serial):
            if alarm.cleared is None:
                self._open.setdefault(alarm.unit, {})[alarm.source] = alarm
        self._units = {alarm.source: alarm.unit for alarm in self.open_alarms()}

    def open_alarms(self) -> list[Alarm]:
        return [alarm for alarms in self._open.values() for alarm in alarms.values()]

    def open_alarm(self, source: tuple[str, str]) -> Alarm | None:
        return self._open[self._units[source]][source] if source in self._units else None

    def add(self, alarm: Alarm) -> None:
        self.state.serial = alarm.serial = self.state.serial + 1
        gap_ms, many = self.state.background.closeness(alarm.time)
        if alarm.unit not in self._open:
            self.state.background.count(alarm)
        growing = [
            wide
            for wide in self._wide.values()
            if _is_in_step(alarm, wide, gap_ms) and self._was_open(wide, alarm.time)
        ]
        wide = next((wide for wide in growing if is_within(alarm.unit, wide.scope)), None)
        group = wide or self._home(alarm) or self._open_for(alarm)
        self._join(alarm, group)
        self._open.setdefault(alarm.unit, {})[alarm.source] = alarm
        self._units[alarm.source] = alarm.unit
        if alarm.repeat or group.chattering:
            return
        if wide and alarm.time <= wide.grew + gap_ms:
            wide.grew = max(wide.grew, alarm.time)
        elif group.wide != alarm.kind:
            self._look_for_burst(alarm, growing[0] if growing else None, gap_ms, many)

    def clear(self, alarm: Alarm, time: int, now: int) -> None:
        group = self._groups[alarm.incident]
        alarm.cleared = time = max(time, alarm.time)
        group.open_alarms -= 1
        group.quiet, group.quiet_at = max(group.quiet, time), now
        del self._open[alarm.unit][alarm.source], self._units[alarm.source]
        if not self._open[alarm.unit]:
            del self._open[alarm.unit]
        if alarm.repeat and len(group.alarms) > len(self._sources[group.id]) + _REPEATS_LISTED:
            del group.alarms[alarm.id]
            group.dropped += 1
        self.state.changed[group.id] = None

    def linger_ms(self, group: Group) -> int:
        """How long an incident stays open after its last alarm has cleared."""
        return CHATTER_MS if group.chattering else self.gather_ms if group.wide else 0

    def close(self, group: Group) -> None:
        del self._groups[group.id], self._sources[group.id]
        self._wide.pop(group.id, None)
        if self.state.latest.get(group.scope) == group.id:
            del self.state.latest[group.scope]

    def _home(self, alarm: Alarm) -> Group | None:
        """The incident that the alarm's asset is in."""
        if others := self._open.get(alarm.unit):
            return self._groups[next(reversed(others.values())).incident]
        group = self._groups.get(self.state.latest.get(alarm.unit, ""))
        return group if group and self._was_open(group, alarm.time) else None

    def _was_open(self, group: Group, time: int) -> bool:
        if group.absorbed_by:
            return False
        return bool(group.open_alarms) or time < max(
            group.began + self.gather_ms, group.quiet + self.linger_ms(group)
        )

    def _open_for(self, alarm: Alarm) -> Group:
        streaks, group = self.state.streaks, self._create(alarm, alarm.unit, wide=False)
        before = streaks.pop(alarm.unit, None)
        count = before.incidents + 1 if before and abs(alarm.time - before.began) < CHATTER_MS else 1
        streaks[alarm.unit] = _Streak(count, alarm.time, alarm.logged_at)
        while streaks[oldest := next(iter(streaks))].began_at < alarm.logged_at - 2 * CHATTER_MS:
            del streaks[oldest]
        group.chattering = count >= _CHATTER_INCIDENTS
        self.state.latest[alarm.unit] = group.id
        return group

    def _create(self, first: Alarm, scope: str, *, wide: bool) -> Group:
        id = incident_id(first, wide=wide)
        while id in self._groups:  # the first alarm of one wide incident may become that of another
            id = incident_id(msgspec.structs.replace(first, id=id), wide=wide)
        group = Group(id, scope, first.time, first.logged_at + self.gather_ms, quiet=first.time)
        self._groups[id], self._sources[id] = group, set()
        if wide:
            group.wide, group.grew, self._wide[id] = first.kind, first.time, group
            group.chance_evidence = self.state.background.chance_evidence(first.time)
        return group

    def _join(self, alarm: Alarm, group: Group) -> None:
        alarm.incident, alarm.repeat = group.id, alarm.source in self._sources[group.id]
        self._sources[group.id].add(alarm.source)
        group.alarms[alarm.id] = alarm
        group.open_alarms += alarm.cleared is None
        self.state.changed[group.id] = None

    def _look_for_burst(self, alarm: Alarm, wide: Group | None, gap_ms: int, many: int) -> None:
        """Make a wide incident, or widen the scope of one that is growing, if enough assets have gone."""
        self.state.loose.append((alarm.incident, alarm.id))
        loose = [other for other in self._loose(alarm) if other.kind == alarm.kind]
        burst = burst_around(alarm, loose, gap_ms)
        units = {other.unit for other in burst}
        # A gateway's sensors need not share a name, and seldom does another fall silent just then.
        outsiders = 0 if alarm.kind == "silence" else _OUTSIDERS
        if wide is not None:
            if outsiders and len(units) < many - outsiders:
                return
            wide.scope = shared_scope([*units, wide.scope])
            burst = [other for other in loose if other.time >= min(wide.began - gap_ms, burst[0].time)]
        else:
            scope = shared_scope(units, but=outsiders) if len(units) >= many else None
            if scope is None or sum(is_within(unit, scope) for unit in units) < many:
                return
            first = min((a for a in burst if is_within(a.unit, scope)), key=lambda a: (a.time, a.order))
            wide = self._create(first, scope, wide=True)
        self._take_over([other for other in burst if is_within(other.unit, wide.scope)], wide)

    def _loose(self, newest: Alarm) -> list[Alarm]:
        loose = [
            alarm
            for incident, id in self.state.loose[-_MOST_LOOSE:]
            if (group := self._groups.get(incident))
            and (alarm := group.alarms.get(id))
            and abs(newest.time - alarm.time) <= _LOOSE_MS
            and self._was_open(group, newest.time)
        ]
        self.state.loose = [(alarm.incident, alarm.id) for alarm in loose]
        return loose

    def _take_over(self, alarms: list[Alarm], wide: Group) -> None:
        """An incident keeps the alarms that stood before the burst. With none left, it is absorbed."""
        by_group: dict[str, list[Alarm]] = {}
        for alarm in alarms:
            by_group.setdefault(alarm.incident, []).append(alarm)
        for id, taken in by_group.items():
            group, sources = self._groups[id], {alarm.source for alarm in taken}
            taken = [alarm for alarm in group.alarms.values() if alarm.source in sources]
            if len(taken) == len(group.alarms):
                group.absorbed_by = wide.id
                group.alarms = {alarm.id: copy(alarm) for alarm in taken}
            else:
                group.alarms = {a.id: a for a in group.alarms.values() if a.source not in sources}
                self._sources[id] -= sources
            group.open_alarms -= sum(alarm.cleared is None for alarm in taken)
            self.state.changed[id] = None
            wide.quiet, wide.quiet_at = max(wide.quiet, group.quiet), max(wide.quiet_at, group.quiet_at)
            for alarm in taken:
                self._join(alarm, wide)
                wide.began, wide.grew = min(wide.began, alarm.time), max(wide.grew, alarm.time)


def _is_in_step(alarm: Alarm, wide: Group, gap_ms: int) -> bool:
    """Whether it was raised, or began, while the wide incident was growing."""
    if wide.wide != alarm.kind:
        return False
    return any(wide.began - gap_ms <= time <= wide.grew + gap_ms for time in (alarm.time, alarm.onset))
