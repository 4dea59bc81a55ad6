"""Labelled windows for a report, from a JSON file."""

import json
from pathlib import Path, PurePosixPath

from processor.errors import UserError
from processor.files.notes import quoted
from processor.files.reader import file_stem
from processor.times import parse_time, parse_zone

_SHAPE = 'should be a JSON list of windows such as [["2026-03-02 08:00", "2026-03-02 09:30"]]'


def read_windows(path: Path, data: Path, timezone: str | None) -> list[tuple[int, int]]:
    """The (start, end) pairs in a list, or those for the file `data` in a mapping such as NAB's."""
    try:
        zone = parse_zone(timezone or "UTC")
    except ValueError as error:
        raise UserError(f"--timezone {error}") from None
    try:
        windows = json.loads(path.read_bytes())
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: {_SHAPE}: {error}") from None
    if isinstance(windows, dict):
        keys = [key for key in windows if file_stem(Path(key)) == file_stem(data)]
        if len(keys) > 1:
            keys = [key for key in keys if PurePosixPath(key).parent.name == data.absolute().parent.name]
        if len(keys) != 1:
            raise UserError(f"{path}: has no single entry for {quoted(data.name)}")
        windows = windows[keys[0]]
    if not isinstance(windows, list):
        raise UserError(f"{path}: {_SHAPE}")
    spans = []
    for number, window in enumerate(windows, 1):
        pair = window if isinstance(window, list) and len(window) == 2 else (None, None)
        start, end = (parse_time(time, zone=zone) for time in pair)
        if start is None or end is None or end < start:
            raise UserError(
                f"{path}: window {number}, {quoted(json.dumps(window))}, is not a start and an end time"
            )
        spans.append((start, end))
    return spans
