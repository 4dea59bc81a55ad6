"""JSON Lines, or one JSON array of objects, as blocks of text columns."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec

from processor.files.messages import as_rows
from processor.files.notes import Notes, UnreadableError
from processor.files.options import FileOptions
from processor.files.table import MOST_CELLS, MOST_COLUMNS, Block
from processor.files.text import LONGEST_LINE, clean_name

Record = dict[str, Any]
DEEPEST = 32

_BETWEEN = re.compile(r"(?:[\s,\[\]]+|(?://|#|```).*)*+")
_TRAILING_COMMA = re.compile(r",(\s*\},?)$", re.M)
_FIRST_OBJECT = re.compile(r'\{\s*["}]')
_QUICK = msgspec.json.Decoder(dict[str, Any])
_PATIENT = json.JSONDecoder(parse_int=lambda digits: int(digits) if len(digits) < 400 else float(digits))


def _skip_between(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position


def is_json(text: str) -> bool:
    return bool(_FIRST_OBJECT.match(text, _skip_between(text, 0)))


def read_records(pieces: Iterator[str], options: FileOptions, notes: Notes) -> Iterator[Block]:
    members: dict[str, str] = {}
    for records, lines in as_rows(_records(pieces, notes), options, notes):
        if any(dict in map(type, record.values()) for record in records):
            records = [_flat(record, line) for record, line in zip(records, lines, strict=True)]
        shapes: dict[tuple[str, ...], int] = {}
        for record, line in zip(records, lines, strict=True):
            shapes.setdefault(tuple(record), line)
        for keys, line in shapes.items():
            members.update({key: clean_name(key, line, notes) for key in keys if key not in members})
            if len(members) > MOST_COLUMNS:
                raise UnreadableError(f"the objects have more than {MOST_COLUMNS:,} different members", line)
        step = max(1, MOST_CELLS // max(1, len(members)))
        for start in range(0, len(records) if members else 0, step):
            part = records[start : start + step]
            columns = [_cells([record.get(key, "") for record in part]) for key in members]
            yield Block(list(members.values()), columns, lines[start : start + step])


def _cells(values: list[Any]) -> list[str]:
    """Numbers become text, as in CSV, so that both kinds of file go through the same steps."""
    kinds = set(map(type, values))
    if kinds <= {int, float}:
        return msgspec.json.encode(values)[1:-1].decode().replace("null", "NaN").split(",")
    if kinds == {str} and "\0" not in "".join(values):
        return values
    return ["" if v is None else "[…]" if type(v) is list else str(v).replace("\0", "") for v in values]


def _flat(record: Record, line: int, prefix: str = "", depth: int = 1) -> Record:
    if depth > DEEPEST:
        raise UnreadableError(f"objects are nested more than {DEEPEST} deep", line)
    flat: Record = {}
    for key, value in record.items():
        flat |= (
            _flat(value, line, f"{prefix}{key}/", depth + 1) if type(value) is dict else {prefix + key: value}
        )
    return flat


def _records(pieces: Iterator[str], notes: Notes) -> Iterator[tuple[list[Record], Sequence[int]]]:
    line, unfinished = 1, ""
    for piece in chain(pieces, [""]):
        text, unfinished = unfinished + piece, ""
        try:
            records = _QUICK.decode_lines(text)
        except (msgspec.MsgspecError, UnicodeError, RecursionError):
            records = []
        if len(records) == text.count("\n"):
            yield records, range(line, line + len(records))
            line += len(records)
            continue
        records, lines, position = [], [], 0
        text = _TRAILING_COMMA.sub(r"\1", text)
        while (start := _skip_between(text, position)) < len(text):
            line += text.count("\n", position, start)
            try:
                record, position = _PATIENT.raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                if piece and getattr(error, "pos", 0) == len(text) and len(text) - start < LONGEST_LINE:
                    unfinished, position = text[start:], len(text)
                    break
                record, position = None, text.index("\n", start)
            if type(record) is dict:
                records.append(record)
                lines.append(line)
            else:
                position = max(position, text.index("\n", start))
                notes.skip(1, "line", "without a JSON object", line, text[start:position])
            line += text.count("\n", start, position)
        line += text.count("\n", position)
        yield records, lines
