"""Records, as JSON and Avro deliver them: one reading, a wide row, a batch of either, or a bare value."""

from collections.abc import Callable
from typing import Any

from processor.config.source import Paths, split_path
from processor.formats.collector import Collector, RejectedError
from processor.formats.values import MALFORMED, UNNAMED, is_good, join, stem, to_name

Path = tuple[str, ...]
_MISSING: Any = object()


class Layout:
    """Where a source's records keep the parts of a reading."""

    def __init__(self, paths: Paths) -> None:
        given = [*paths.series, paths.time, paths.value, paths.quality]
        claimed = [split_path(path) for path in given if path]

        def candidates(path: object, *usual: str) -> tuple[str, ...]:
            return () if path else tuple(name for name in usual if (name,) not in claimed)

        # For each part, either the usual members, of which the first present counts, or the source's path.
        self.series_members = candidates(paths.series, "series", "tag", "sensor", "id", "name")
        self.time_members = candidates(paths.time, "timestamp_ms", "timestamp", "time", "ts")
        self.quality_members = candidates(paths.quality, "quality", "q")
        self.value_members = candidates(paths.value, "value")
        self.series = tuple(map(split_path, paths.series))
        self.time = split_path(paths.time) if paths.time else ()
        self.quality = split_path(paths.quality) if paths.quality else ()
        self.value = split_path(paths.value) if paths.value else ()


class RecordReader:
    def __init__(self, paths: Paths | None, time: Callable[[object, int | None], int | None]) -> None:
        self.layout = layout = Layout(paths or Paths())
        self._time = time
        self._usual = (*layout.series_members, *layout.time_members, *layout.quality_members)
        self._claimed = [path for path in (*layout.series, layout.time, layout.quality) if path]

    def read(self, document: Any, key: str, sent: int | None, out: Collector) -> None:
        """`key` is the name that the message's key gives, and `sent` its Kafka timestamp."""
        if type(document) is list:
            out.expect(len(document))
            for record in document:
                if reason := self._record(record, key, sent, out) if type(record) is dict else MALFORMED:
                    out.skip(reason)
            return
        if type(document) is dict:
            reason = self._record(document, key, sent, out)
        elif not (reason := None if key else UNNAMED):
            out.add(key, sent, document)
        if reason == UNNAMED:
            members = self.layout.series_members or map(".".join, self.layout.series)
            raise RejectedError(f"nothing names the value: no key, and no member {' or '.join(members)}")
        if reason:
            raise RejectedError(f"no member {'.'.join(self.layout.value)}, which paths.value names")

    def _record(self, record: dict[str, Any], key: str, sent: int | None, out: Collector) -> str | None:
        """Returns the reason if the record as a whole is of no use."""
        layout = self.layout
        name = join(*[to_name(_find(record, path)) for path in layout.series]) if layout.series else ""
        for member in layout.series_members:
            if member in record and (name := to_name(record[member])):
                break
        name = name or key
        time = self._time(_first(record, layout.time_members, layout.time), sent)
        good = is_good(_first(record, layout.quality_members, layout.quality))

        if layout.value:
            value = _find(record, layout.value, _MISSING)
            if value is _MISSING:
                return MALFORMED
            row = value if type(value) is dict else None
        else:
            value = record.get("value", _MISSING) if layout.value_members else _MISSING
            row = record if value is _MISSING else None
        if row is not None:
            self._drop_all_but_values(record)
            _add_row(row, stem(name), time, good, out)
        elif name:
            out.add(name, time, value, good)
        else:
            return UNNAMED
        return None

    def _drop_all_but_values(self, record: dict[str, Any]) -> None:
        for member in self._usual:
            # An object cannot be a name, so one called `sensor` is a group of values.
            if member in record and not (
                type(record[member]) is dict and member in self.layout.series_members
            ):
                del record[member]
        for path in self._claimed:
            if type(parent := _find(record, path[:-1])) is dict:
                parent.pop(path[-1], None)


def _add_row(row: dict[str, Any], start: str, time: int | None, good: bool, out: Collector) -> None:
    for member, value in row.items():
        if type(value) is dict:
            _add_row(value, stem(start[:-1], member), time, good, out)
        else:
            out.add(start + member if member else start[:-1], time, value, good)


def _first(record: dict[str, Any], members: tuple[str, ...], path: Path) -> Any:
    for member in members:
        if (found := record.get(member)) is not None:
            return found
    return _find(record, path) if path else None


def _find(node: Any, path: Path, missing: Any = None) -> Any:
    for step in path:
        if type(node) is dict and step in node:
            node = node[step]
        elif type(node) is list and len(step) < 10 and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        else:
            return missing
    return node
