"""Parquet files, as the columns of text that a CSV export would have."""

import io
from collections.abc import Iterator
from typing import Any

from processor.files.notes import Notes, UnreadableError
from processor.files.table import LONGEST_CELL, MOST_CELLS, MOST_COLUMNS, Block
from processor.files.text import Peeked, clean_name, read_whole

PARQUET_MARK = b"PAR1\x15"
MOST_UNPACKED_BYTES = 2**30
"""Of a row group, and of a file that comes through a pipe."""


def read_parquet(raw: Peeked, notes: Notes) -> Iterator[Block]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UnreadableError(
            "this is a Parquet file; install tocsin[parquet], or export it as CSV"
        ) from None
    stream = raw.file or io.BytesIO(read_whole(raw, MOST_UNPACKED_BYTES))
    try:
        about = pyarrow.parquet.read_metadata(stream)
        _check_size(about)
        # As dictionaries, a long text that repeats takes its room only once.
        leaves = [about.schema.column(at) for at in range(about.num_columns)]
        texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        file = pyarrow.parquet.ParquetFile(stream, metadata=about, read_dictionary=texts)
        flat = [field.name for field in file.schema_arrow if not _has_lists(field.type)]
        if lists := len(file.schema_arrow) - len(flat):
            notes.remark("lists", f"did not read the columns that hold lists or maps ({lists:,})")
        line = 1
        size = max(1, MOST_CELLS // max(1, about.num_columns) // 4)
        for batch in (
            file.iter_batches(size, columns=flat if lists else None, use_threads=False) if flat else ()
        ):
            named = [
                leaf
                for pair in zip(batch.schema.names, batch.columns, strict=True)
                for leaf in _leaves(*pair)
            ]
            header = [
                "" if name.startswith("__index_level_") else clean_name(name, 1, notes) for name, _ in named
            ]
            if len(batch):
                yield Block(
                    header, [_cells(column, line) for _, column in named], range(line, line + len(batch))
                )
            line += len(batch)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise UnreadableError(f"the Parquet file is damaged or cut short ({str(error)[:100]!r})") from None


def _check_size(about: Any) -> None:
    if about.num_columns > MOST_COLUMNS:
        raise UnreadableError(f"more than the limit of {MOST_COLUMNS:,} columns")
    if any(about.row_group(at).total_byte_size > MOST_UNPACKED_BYTES for at in range(about.num_row_groups)):
        raise UnreadableError(f"unpacked, a row group is over the limit of {MOST_UNPACKED_BYTES:,} bytes")


def _has_lists(kind: Any) -> bool:
    from pyarrow import types

    return any(_has_lists(field.type) for field in kind) if types.is_struct(kind) else types.is_nested(kind)


def _leaves(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    from pyarrow import types

    if types.is_struct(column.type):
        for field, inner in zip(column.type, column.flatten(), strict=True):
            yield from _leaves(f"{name}/{field.name}", inner)
    else:
        yield name, column


def _cells(column: Any, line: int) -> list[str]:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        texts = [*_cells(column.dictionary, line), ""]
        return list(map(texts.__getitem__, column.indices.cast(pa.int64()).fill_null(-1).to_pylist()))
    if (
        pa.types.is_binary(column.type)
        or pa.types.is_large_binary(column.type)
        or pa.types.is_fixed_size_binary(column.type)
    ):
        cells = [(cell or b"").decode(errors="replace") for cell in column.to_pylist()]
    elif pa.types.is_timestamp(column.type) and column.type.tz:
        cells = _cells(column.cast(pa.timestamp(column.type.unit)), line)  # which leaves it in UTC
        return [cell and cell + "Z" for cell in cells]
    elif pa.types.is_floating(column.type):
        return column.cast(pa.float64()).cast(pa.string()).fill_null("").to_pylist()
    else:
        cells = column.cast(pa.string()).fill_null("").to_pylist()
    if max(map(len, cells), default=0) > LONGEST_CELL:
        raise UnreadableError(f"a cell is longer than {LONGEST_CELL:,} characters", line)
    return [cell.replace("\0", "") for cell in cells] if "\0" in "".join(cells) else cells
