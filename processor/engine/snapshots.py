"""Turns the series in memory into records and back, under rules that may have changed since."""

from collections.abc import Sequence

from detectors import StateError
from detectors.compiled import Flags, Ints
from processor.engine import record
from processor.engine.alert import Alert
from processor.engine.migrations import migrate
from processor.engine.rule_runner import RuleRunner, withdraw
from processor.engine.series_index import SeriesIndex

HEADER_FIELDS = ("position", "arrived", "time", "status")


def dump(
    index: SeriesIndex, runners: Sequence[RuleRunner], slots: Ints, pending: Flags, held: list[bytes]
) -> list[tuple[str, bytes]]:
    headers = zip(
        *(index.entries[field][slots].tolist() for field in HEADER_FIELDS), pending.tolist(), strict=True
    )
    rules = zip(*(runner.save(slots) for runner in runners), strict=True)
    return [
        (index.names[slot], record.pack(header, record.Body([part for part in parts if part], own)))
        for slot, header, parts, own in zip(slots.tolist(), headers, rules, held, strict=True)
    ]


def restore(
    index: SeriesIndex, runners: Sequence[RuleRunner], slot: int, saved: bytes, withdrawn: list[Alert]
) -> bytes:
    """Returns the series' held readings. Alarms of changed or removed rules are cleared, in `withdrawn`."""
    name = index.names[slot]
    try:
        body = migrate(saved[0], record.read_body(saved))
        parts = {part.name: part for part in body.rules}
        for runner in (runner for runner in runners if runner.has(slot)):
            part = parts.get(runner.rule.name)
            if part and part.fingerprint == runner.rule.fingerprint:
                runner.restore(slot, parts.pop(part.name))
            else:
                runner.start(slot, index.entries["time"][slot])
    except StateError as error:
        raise StateError(f"cannot open the state of series {name!r}: {error}") from None
    index.entries["changed"][slot] |= bool(parts)
    withdrawn += filter(None, (withdraw(name, p, "the rule was changed or removed") for p in parts.values()))
    return body.held
