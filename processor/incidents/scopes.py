"""What the names of assets share. Names nest at `/`, or where they have none, at `.`."""

from collections import Counter
from collections.abc import Collection


def scopes_of(asset: str) -> list[str]:
    """
    >>> scopes_of("plant1/line2/pump3")
    ['', 'plant1', 'plant1/line2', 'plant1/line2/pump3']
    """
    separator = "/" if "/" in asset else "."
    return ["", *(asset[:i] for i, char in enumerate(asset) if char == separator), asset]


def shared_scope(assets: Collection[str], *, but: int = 0) -> str:
    """The narrowest scope that holds all of the assets, or all `but` so many.

    >>> assets = ["a/x/1", "a/x/2", "a/x/3", "a/y/1"]
    >>> shared_scope(assets), shared_scope(assets, but=1)
    ('a', 'a/x')
    """
    counts = Counter(scope for asset in assets for scope in set(scopes_of(asset)))
    return max((scope for scope, n in counts.items() if n >= len(assets) - but), key=len, default="")


def is_within(name: str, scope: str) -> bool:
    return not scope or name == scope or name.startswith((f"{scope}/", f"{scope}."))


def relative_name(series: str, scope: str) -> str:
    return series[len(scope) + 1 :] or series if scope and is_within(series, scope) else series
