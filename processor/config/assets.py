"""Which machine a series belongs to, going by its name."""

import re
from functools import cache
from unicodedata import normalize


def asset_of(series: str, patterns: tuple[str, ...] = ()) -> str | None:
    """The group of the first pattern that matches.

    Without patterns, the name up to its last `/`, or failing that its last `.`.
    """
    if not patterns:
        return series.rpartition("/")[0] or series.rpartition(".")[0] or None
    name = normalize("NFC", series)
    for pattern in _compiled(patterns):
        if found := pattern.search(name):
            return next(filter(None, found.groups()), None)
    return None


def check_asset_pattern(written: str) -> str:
    try:
        groups = re.compile(written).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    if not groups:
        raise ValueError("should have the asset's name in parentheses, as in '^(line1/[^/]+)/'")
    return written


@cache
def _compiled(patterns: tuple[str, ...]) -> list[re.Pattern[str]]:
    return [re.compile(normalize("NFC", pattern)) for pattern in patterns]
