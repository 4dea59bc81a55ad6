"""The shelves that operators have made, and which series they cover."""

from collections.abc import Callable
from functools import lru_cache

import msgspec

from processor.config import Rule
from processor.incidents.commands import Shelve


class Shelves(msgspec.Struct):
    """The shelves that have not expired."""

    all: list[Shelve] = []
    in_force: list[Shelve] = []

    def add(self, shelf: Shelve) -> None:
        """It replaces one with the same glob and start, which is how a shelf is extended or cut short."""
        others = [old for old in self.all if (old.match, old.from_ms) != (shelf.match, shelf.from_ms)]
        self.all = [*others, shelf]

    def remove(self, glob: str) -> None:
        self.all = [shelf for shelf in self.all if not ends(glob, shelf)]

    def advance(self, now: int) -> bool:
        """Returns whether those in force have changed."""
        self.all = [shelf for shelf in self.all if now < shelf.until_ms]
        before, self.in_force = self.in_force, [s for s in self.all if s.from_ms is None or s.from_ms <= now]
        return before != self.in_force

    def covering(self, *names: str | None) -> Shelve | None:
        return next((shelf for shelf in self.in_force if covers(shelf.match, *names)), None)


def covers(glob: str, *names: str | None) -> bool:
    """Whether the glob matches any of the names that an alarm goes by: its series, sensor and asset."""
    return any(_matcher(glob)(name) for name in names if name)


def ends(glob: str, shelf: Shelve) -> bool:
    """Whether `unshelve` with that glob ends the shelf."""
    return glob == shelf.match or covers(glob, shelf.match)


@lru_cache(maxsize=4096)
def _matcher(glob: str) -> Callable[[str], bool]:
    return Rule(match=(glob,), detector="flatline").matches
