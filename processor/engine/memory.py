"""Which series' states are in memory, and their way to and from the table."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from detectors import StateError
from detectors.compiled import Flags, Ints
from processor.config import Rule
from processor.config.rule import MOST_STATE_BYTES
from processor.engine import record
from processor.engine.alarms import OPEN
from processor.engine.alert import Alert
from processor.engine.reorder import HoldingArea
from processor.engine.roster import READY, STATUS_NAMES, UNWATCHED, WARMING, Quota, Roster
from processor.engine.watch import Watch, withdraw

log = logging.getLogger(__name__)

_HEADER_BYTES = 64  # with a typical name


class Table(Protocol):
    """Saved records by series."""

    def get(self, names: list[str]) -> list[bytes | None]: ...
    def scan(self) -> Iterable[tuple[str, bytes]]: ...


class Progress(NamedTuple):
    """How far one series has come under one rule."""

    rule: Rule
    seen: int
    armed_after: int
    open: bool


class Memory:
    """The roster lists every series. A state is loaded on first use, and unloaded when saved and idle."""

    def __init__(self, rules: Sequence[Rule], table: Table | None, quota: Quota) -> None:
        self.roster = Roster(quota)
        self.watches = [Watch(rule) for rule in rules]
        self.holding = HoldingArea()
        self._table = table
        self._withdrawn: list[Alert] = []
        self.most_record_bytes = min(sum(rule.state_bytes for rule in rules), MOST_STATE_BYTES)
        self._may_overflow = sum(rule.state_bytes for rule in rules) > MOST_STATE_BYTES
        if table is not None:
            self._enrol_saved(table)

    def load(self, names: list[str]) -> Ints:
        """Each series' slot, with its state in memory; -1 for a new series beyond the quota."""
        slots = self.roster.find(names)
        if len(slots) and slots.min() < 0:
            new = np.flatnonzero(slots < 0)
            enrolled = self.roster.enrol([names[i] for i in new.tolist()])
            slots[new[: len(enrolled)]] = enrolled
        known = slots[slots >= 0]
        self._load(known[~self.roster.entries["loaded"][known]])
        return slots

    def take_withdrawn(self) -> list[Alert]:
        """Alerts that clear the alarms of rules found, on loading, to be changed or gone."""
        alerts, self._withdrawn = self._withdrawn, []
        return alerts

    def touch(self, slots: Ints, position: int) -> None:
        entries = self.roster.entries
        entries["position"][slots] = np.maximum(entries["position"][slots], position)
        entries["changed"][slots] = True

    def forget(self, slots: Ints, position: int) -> list[Alert]:
        """Throw states away. The series stay on the roster, empty, until a checkpoint has passed them."""
        entries = self.roster.entries
        slots = slots[entries["loaded"][slots] | (entries["status"][slots] != UNWATCHED)]
        slots = slots[~np.isin(slots, self.holding.slots)]
        alarmed = slots[self._is_pending(slots)]
        alerts = [
            withdraw(self.roster.names[slot], saved, "the series was forgotten after a long silence")
            for watch in self.watches
            for slot, saved in zip(alarmed.tolist(), watch.save(alarmed), strict=True)
            if saved
        ]
        self._unload(slots)
        entries["status"][slots] = UNWATCHED
        self.touch(slots, position)
        return [alert for alert in alerts if alert]

    def changed(self) -> Ints:
        """The series that the next checkpoint must save."""
        entries, slots = self.roster.entries, self.roster.where("changed")
        # What no rule watches and the table has never seen is not worth a record.
        needless = (self._update_status(slots) == UNWATCHED) & ~entries["saved"][slots]
        entries["changed"][slots[needless]] = False
        return slots[~needless]

    def unsaved_bytes(self) -> int:
        """About how much the next checkpoint would write."""
        slots = self.roster.where("changed")
        states = sum(watch.record_bytes * int(np.count_nonzero(watch.has(slots))) for watch in self.watches)
        return states + _HEADER_BYTES * len(slots)

    def save(self, slots: Ints) -> list[tuple[str, bytes]]:
        """The records of those series as they are now. From here on they count as unchanged."""
        entries = self.roster.entries
        self._update_status(slots)
        columns = [entries[field][slots].tolist() for field in ("position", "heard", "time", "status")]
        headers = zip(*columns, self._is_pending(slots).tolist(), strict=True)
        rules = zip(*(watch.save(slots) for watch in self.watches), strict=True)
        records = [
            (
                self.roster.names[slot],
                record.pack(header, record.Body([part for part in parts if part], held)),
            )
            for slot, header, parts, held in zip(
                slots.tolist(), headers, rules, self.holding.save(slots), strict=True
            )
        ]
        entries["changed"][slots], entries["saved"][slots] = False, True
        return records

    def tidy(self, checkpointed: int, idle_since: int) -> list[str]:
        """After a checkpoint, unload idle series and drop forgotten ones. Returns the records to delete."""
        entries = self.roster.entries
        settled = entries["known"] & ~entries["changed"] & (entries["position"] <= checkpointed)
        gone = np.flatnonzero(settled & ~entries["loaded"] & (entries["status"] == UNWATCHED))
        deleted = [self.roster.names[slot] for slot in gone[entries["saved"][gone]].tolist()]
        self.roster.remove(gone)
        idle = np.flatnonzero(settled & entries["loaded"] & (entries["heard"] < idle_since))
        needed = self._is_pending(idle) | (entries["status"][idle] == UNWATCHED)
        for watch in self.watches:
            if watch.policy.silence_ms:
                needed |= watch.has(idle)
        self._unload(idle[~needed])
        return deleted

    def census(self) -> dict[str, int]:
        """How many series are unwatched, warming and ready, and how many alarms are open."""
        entries = self.roster.entries
        slots = np.flatnonzero(entries["loaded"] | (entries["status"] != UNWATCHED))
        counts = np.bincount(self._update_status(slots), minlength=len(STATUS_NAMES)).tolist()
        alarms = sum(int((watch.column("status", slots) == OPEN).sum()) for watch in self.watches)
        return {**dict(zip(STATUS_NAMES, counts, strict=True)), "open_alarms": alarms}

    def progress(self, name: str) -> list[Progress] | None:
        """One entry per rule that applies to the series, or None if the series is unknown."""
        slot = self.roster.find([name])
        entries = self.roster.entries
        if slot[0] < 0 or not (entries["loaded"][slot[0]] or entries["status"][slot[0]] != UNWATCHED):
            return None
        self.load([name])
        return [
            Progress(
                watch.rule,
                int(watch.column("seen", slot)[0]),
                watch.policy.armed_after,
                bool(watch.column("status", slot)[0] == OPEN),
            )
            for watch in self.watches
            if watch.has(slot)[0]
        ]

    def _enrol_saved(self, table: Table) -> None:
        names, headers = [], []
        for name, saved in table.scan():
            try:
                headers.append(record.read_header(saved))
            except StateError as error:
                raise StateError(f"cannot open the state of series {name!r}: {error}") from None
            names.append(name)
        if not names:
            return
        slots = self.roster.enrol(names, beyond_quota=True)
        entries = self.roster.entries
        *columns, pending = np.array(headers, np.int64).T
        for field, column in zip(("position", "heard", "time", "status"), columns, strict=True):
            entries[field][slots] = column
        entries["saved"][slots] = True
        # Time alone can change these, so they cannot wait for a reading.
        needed = pending.astype(bool)
        for watch in self.watches:
            watch.make_room(len(entries))
            if watch.policy.silence_ms:
                needed |= np.fromiter(map(watch.rule.matches, names), bool) & (
                    entries["status"][slots] != UNWATCHED
                )
        self._load(slots[needed])

    def _load(self, slots: Ints) -> None:
        if not len(slots):
            return
        entries = self.roster.entries
        names = [self.roster.names[slot] for slot in slots.tolist()]
        used = np.zeros(len(slots), np.int64)
        for watch in self.watches:
            matched = np.fromiter(map(watch.rule.matches, names), bool, len(names))
            if self._may_overflow:
                matched &= self._has_room(watch.rule, names, matched, used)
            watch.make_room(len(entries))
            watch.add(slots[matched])
        entries["loaded"][slots] = True
        stored = slots[entries["saved"][slots] & (entries["status"][slots] != UNWATCHED)].tolist()
        if stored and self._table is not None:
            records = self._table.get([self.roster.names[slot] for slot in stored])
            held = {
                slot: self._restore(slot, saved) for slot, saved in zip(stored, records, strict=True) if saved
            }
            self.holding.restore(held)

    def _has_room(self, rule: Rule, names: list[str], matched: Flags, used: Ints) -> Flags:
        fits = used + rule.state_bytes <= MOST_STATE_BYTES
        used[matched & fits] += rule.state_bytes
        if (matched & ~fits).any():
            example = names[int(np.argmax(matched & ~fits))]
            log.error("rule %r cannot watch %r: the series' rules need too much state", rule.name, example)
        return fits

    def _restore(self, slot: int, saved: bytes) -> bytes:
        name, entry = self.roster.names[slot], self.roster.entries[slot]
        try:
            body = record.read_body(saved)
            parts = {part.name: part for part in body.rules}
            for watch in self.watches:
                if not watch.has(slot):
                    continue
                part = parts.get(watch.rule.name)
                if part and part.fingerprint == watch.rule.fingerprint:
                    watch.restore(slot, parts.pop(part.name))
                else:
                    watch.start(slot, entry["time"])
        except StateError as error:
            raise StateError(f"cannot open the state of series {name!r}: {error}") from None
        for part in parts.values():
            entry["changed"] = True
            if alert := withdraw(name, part, "the rule was changed or removed"):
                self._withdrawn.append(alert)
        return body.held

    def _unload(self, slots: Ints) -> None:
        for watch in self.watches:
            watch.drop(slots)
        self.roster.entries["loaded"][slots] = False

    def _is_pending(self, slots: Ints) -> Flags:
        pending = np.isin(slots, self.holding.slots)
        for watch in self.watches:
            pending |= watch.column("status", slots) == OPEN
        return pending

    def _update_status(self, slots: Ints) -> Ints:
        entries = self.roster.entries
        loaded = slots[entries["loaded"][slots]]
        watched, warming = np.zeros((2, len(loaded)), bool)
        for watch in self.watches:
            watched |= watch.has(loaded)
            warming |= watch.column("seen", loaded, watch.policy.armed_after) < watch.policy.armed_after
        entries["status"][loaded] = np.where(warming, WARMING, np.where(watched, READY, UNWATCHED))
        return entries["status"][slots]
