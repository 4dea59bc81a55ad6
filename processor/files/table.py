"""A file as blocks of text columns, before any cell has a meaning."""

import marshal
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import IO, NamedTuple

from processor.errors import TocsinError

# Bounds a block's memory when its rows are far wider than their text, as sparse ones are.
MOST_CELLS = 500_000
MOST_COLUMNS = 50_000


class Block(NamedTuple):
    header: list[str]
    """In JSON Lines, later blocks may add columns."""
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    """Where each row starts in the file."""


class Table:
    """An iterator of blocks that can look ahead, even in a pipe, without holding them in memory."""

    def __init__(self, blocks: Iterator[Block], separator: str | None, cleanup: ExitStack) -> None:
        self.separator = separator
        """None for JSON."""
        self._blocks, self._cleanup = blocks, cleanup
        self._spool: IO[bytes] | None = None
        self._spooled: list[tuple[int, int]] = []

    def __iter__(self) -> Iterator[Block]:
        return self

    def __next__(self) -> Block:
        return self._load(*self._spooled.pop(0)) if self._spooled else next(self._blocks)

    def ahead(self) -> Iterator[Block]:
        """The blocks still to come, which iteration will then give again."""
        for start, size in self._spooled:
            yield self._load(start, size)
        for block in self._blocks:
            saved = marshal.dumps((block.header, list(map(list, block.columns)), list(block.lines)))
            try:
                if self._spool is None:
                    self._spool = self._cleanup.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
                start = self._spool.seek(0, 2)
                written = 0
                while written < len(saved):
                    written += self._spool.write(saved[written:])
            except OSError as error:
                raise TocsinError(
                    f"cannot look ahead for the order of day and month ({error.strerror} in the temporary "
                    "folder); add --date-order"
                ) from None
            self._spooled.append((start, len(saved)))
            yield block

    def _load(self, start: int, size: int) -> Block:
        assert self._spool is not None
        self._spool.seek(start)
        return Block(*marshal.loads(self._spool.read(size)))
