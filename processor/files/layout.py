"""Which column is what: by option, else by name and content, else by content alone."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from processor.files import vocabulary
from processor.files.dates import kind_of
from processor.files.notes import UnreadableError
from processor.files.numbers import both_ways, is_number
from processor.files.options import FileOptions
from processor.files.table import Block
from processor.files.vocabulary import fold
from processor.formats.values import is_good
from processor.text import listed, quoted

_SAMPLE = 60
_EPOCH = re.compile(r"[12]\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")
_OPC_QUALITIES = {*range(32), *range(64, 96), *range(192, 256)}


@dataclass(frozen=True)
class Layout:
    times: list[tuple[int, ...]]
    """Each time's columns: one, or a date and a time of day. Several times if each sensor has its own."""
    series: list[int]
    """The columns that name a row's series, in a long file."""
    quality: int | None
    label: int | None
    values: list[int] | None
    """None for every column that is not `reserved`."""
    reserved: set[int]
    single: bool
    """There is one column of values, and its name is no part of the series' names."""


def good_quality(cell: str) -> bool:
    word = fold(cell)
    if word.isdecimal() and len(word) < 10:
        return is_good(both_ways(cell)[0])
    return not word or is_good(word) or word in vocabulary.GOOD or vocabulary.TRUTHS.get(word) == 1


def spread(cells: Sequence[str]) -> list[str]:
    """A few cells that are not empty, from all over the column."""
    filled = list(filter(str.strip, cells))
    return [cell.strip() for cell in filled[:: len(filled) // _SAMPLE + 1]]


def find_layout(block: Block, options: FileOptions, *, may_grow: bool) -> Layout:
    """From the first block. If it `may_grow`, as in JSON, its only column of numbers may get company."""
    columns = _Columns(block)
    # Options take their columns before anything is guessed.
    values = [columns.take(name, "--value-column") for name in dict.fromkeys(options.value_column)]
    time = options.time_column
    times = columns.given(time.split("+") if time and time not in block.header else time, "time")
    series = columns.given(options.series_column or None, "series")
    quality = columns.given(options.quality_column, "quality")
    label = columns.given(options.label_column, "label")

    clocks = _find_times(columns) if times is None else [tuple(times)] if times else []
    if label is None:
        label = columns.named(vocabulary.LABEL, columns.holds_flags)
    if options.label_column != "none":
        while columns.named(vocabulary.LABEL | vocabulary.OTHER_LABELS, columns.holds_flags):
            pass
    if quality is None:
        quality = columns.named(vocabulary.QUALITY, columns.holds_qualities)
    columns.named(vocabulary.ROW_NUMBER | {"": 0}, columns.counts_rows)
    if series is None:
        series = _find_series(columns, clocks, values)

    renamed = options.series_name is not None
    values = values or _find_value(columns, bool(series), alone=renamed or (bool(series) and not may_grow))
    if renamed and (series or len(values) != 1):
        raise UnreadableError(
            "--series-name is for a file of one series; choose its column with --value-column"
            + (" and add --series-column none" if series else "")
        )
    nameless = len(values) == 1 and (
        columns.words[values[0]] in vocabulary.VALUE or not block.header[values[0]]
    )
    single = nameless or renamed or (len(values) == 1 and bool(series))
    roles = next(iter(quality), None), next(iter(label), None)
    return Layout(clocks, series, *roles, values or None, columns.taken, single)


class _Columns:
    """The first block's columns, each of which can be taken for one role."""

    def __init__(self, block: Block) -> None:
        self.header, self.cells = block.header, block.columns
        self.words = [fold(name) for name in block.header]
        self.taken: set[int] = set()
        self.sample = cache(lambda at: spread(self.cells[at]))
        self.kind = cache(self._kind)

    def free(self) -> list[int]:
        return [at for at in range(len(self.header)) if at not in self.taken]

    def blank(self) -> list[int]:
        """Named columns that have shown nothing yet."""
        return [at for at in self.free() if self.header[at] and self.kind(at) == "empty"]

    def take(self, name: str, option: str) -> int:
        exact = [at for at, written in enumerate(self.header) if written == name.strip()]
        alike = [at for at, word in enumerate(self.words) if word and word == fold(name)]
        numbered = [at for at in range(len(self.header)) if str(at + 1) == name]
        if not (found := exact or alike or numbered):
            known = listed(self.header, 20) if any(self.header) else f"1 to {len(self.header)}"
            raise UnreadableError(f"{option} {quoted(name)}: no such column; the columns are {known}")
        if found[0] in self.taken:
            raise UnreadableError(f"{option} {quoted(name)}: another option names the same column")
        self.taken.add(found[0])
        return found[0]

    def given(self, names: str | Sequence[str] | None, role: str) -> list[int] | None:
        if names is None:
            return None
        names = [names] if isinstance(names, str) else names
        return [self.take(name, f"--{role}-column") for name in names if name != "none"]

    def named(self, words: dict[str, int], fits: Callable[[int], bool]) -> list[int]:
        """Take the column with the best-ranked name whose content fits, if there is one."""
        ranked = sorted((words[self.words[at]], at) for at in self.free() if self.words[at] in words)
        best = [at for _, at in ranked if fits(at)][:1]
        self.taken.update(best)
        return best

    def _kind(self, at: int) -> str:
        sample = self.sample(at)
        if all(cell.lower().startswith(vocabulary.BAD) for cell in sample):
            return "empty"
        # A few numbers among many a `Bad` still make a sensor; a few among as many names do not.
        numbers = sum(map(is_number, sample))
        if numbers == len(sample):
            return "number"
        kinds = Counter(kind for cell in sample if (kind := kind_of(cell)))
        if kinds.total() > len(sample) / 2:
            return "moment" if kinds["moment"] else kinds.most_common(1)[0][0]
        words = {cell for cell in sample if not is_number(cell)}
        return "number" if numbers and (numbers > len(sample) / 2 or len(words) <= 3) else "text"

    def holds_flags(self, at: int) -> bool:
        flags = [both_ways(cell) for cell in self.sample(at)]
        return all(0 in flag or 1 in flag for flag in flags)

    def holds_qualities(self, at: int) -> bool:
        sample = self.sample(at)
        if any(
            is_good(word) or word.startswith(vocabulary.BAD) or word in vocabulary.GOOD
            for word in map(fold, sample)
            if not word.isdecimal()
        ):
            return True
        codes = {both_ways(cell)[0] for cell in sample}
        # `status` and `q` are also names of sensors.
        if self.words[at] in ("status", "statuscode", "q"):
            return (192 in codes and codes <= _OPC_QUALITIES) or (
                self.words[at] == "q" and all(fold(cell) in vocabulary.TRUTHS for cell in sample)
            )
        return codes <= _OPC_QUALITIES

    def counts_rows(self, at: int) -> bool:
        cells = [cell.strip() for cell in self.cells[at][:_SAMPLE]]
        if len(self.header) - len(self.taken) == 1 or not all(
            cell.isdecimal() and len(cell) < 19 for cell in cells
        ):
            return False
        return list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))

    def holds_names(self, at: int) -> bool:
        """Text, or whole numbers that repeat beside a column of values."""
        if self.kind(at) != "number":
            return self.kind(at) == "text"
        cells = self.cells[at]
        valued = any(word in vocabulary.VALUE for word in self.words)
        identifies = valued or self.words[at].endswith("id")
        return (
            identifies
            and not re.search(r"\d[.,]\d*[1-9]", "\0".join(self.sample(at)))
            and (valued or len(set(cells)) < len(cells))
        )


def _find_times(columns: _Columns) -> list[tuple[int, ...]]:
    def of_kind(*kinds: str) -> list[int]:
        found = [at for at in columns.free() if columns.kind(at) in kinds]
        return sorted(found, key=lambda at: vocabulary.TIME.get(columns.words[at], len(vocabulary.TIME)))

    moments, dates, clocks = of_kind("moment"), of_kind("date"), of_kind("clock")
    times: list[tuple[int, ...]]
    if (
        len(moments) > 1
        and all(at + 1 in columns.free() and columns.kind(at + 1) in ("number", "empty") for at in moments)
        and min(moments) == 0
        and 2 * len(moments) >= len(list(filter(None, columns.header)))
    ):
        times = [(at,) for at in sorted(moments)]
    elif moments:
        times = [(moments[0],)]
    elif dates and clocks:
        times = [(dates[0], clocks[0])]
    elif named := columns.named(vocabulary.TIME, lambda at: columns.kind(at) in ("number", "date", "clock")):
        times = [(named[0],)]
    elif found := dates or clocks or columns.named(vocabulary.TIME, lambda at: columns.kind(at) == "text"):
        times = [(found[0],)]
    elif len(numeric := of_kind("number")) > 1 and _holds_epochs(columns.sample(min(numeric))):
        times = [(min(numeric),)]
    else:
        _refuse_unknown_times(columns)
        return []
    columns.taken.update(*times, moments, dates, clocks)
    return times


def _holds_epochs(sample: list[str]) -> bool:
    return len(set(sample)) > 1 and all(map(_EPOCH.fullmatch, sample))


def _refuse_unknown_times(columns: _Columns) -> None:
    """Better than to number the rows of a file whose times are merely spelled oddly."""
    for at in columns.free():
        sample = columns.sample(at)
        if sample and all(
            re.search(r"\d:\d\d", cell) and len(re.findall(r"\d+", cell)) > 3 for cell in sample
        ):
            raise UnreadableError(
                f"column {at + 1} seems to hold times, but {quoted(sample[0])} is in no known spelling; "
                f"add --time-column {at + 1} with --time-format, or --time-column none"
            )


def _find_series(columns: _Columns, times: list[tuple[int, ...]], values: list[int]) -> list[int]:
    series = columns.named(vocabulary.SERIES, columns.holds_names)
    texts = [at for at in columns.free() if columns.kind(at) == "text"]
    texts = [at for at in texts if sum(map(bool, columns.cells[at])) > 0.9 * len(columns.cells[at])]
    if len(times) == 1:
        # Rows that share a time belong to different series: take the text that tells them apart.
        def distinct(extra: list[int]) -> int:
            return len(set(zip(*(columns.cells[at] for at in (*times[0], *series, *extra)), strict=True)))

        for at in texts:
            repeats = len(set(columns.cells[at])) <= len(columns.cells[at]) / 2
            if (repeats or not series) and distinct([at]) >= 1.5 * distinct([]):
                series = sorted([*series, at])
    numeric = values or [at for at in columns.free() if columns.kind(at) == "number"]
    if not series and len(numeric) == 1:
        # A file sorted by series may show only one name at first. Names come before values; remarks after.
        series = [at for at in texts if at < numeric[0] and _could_name(columns, at)][:1]
    columns.taken.update(series)
    return series


def _could_name(columns: _Columns, at: int) -> bool:
    cells = columns.cells[at]
    return len(set(cells)) <= max(1, len(cells) / 2) and columns.words[at] not in vocabulary.NOT_SERIES


def _find_value(columns: _Columns, long: bool, alone: bool) -> list[int]:
    """The one column of values, if there is just one. With `alone`, any name will do for it."""
    numeric = [at for at in columns.free() if columns.kind(at) == "number"]
    fitting = (numeric or columns.free()) if long or len(numeric) <= 1 else []
    if named := columns.named(vocabulary.VALUE, fitting.__contains__):
        return named
    if len(numeric) == 1 and ((alone and not columns.blank()) or not columns.header[numeric[0]]):
        columns.taken.update(numeric)
        return numeric
    return []
