"""Tells the user when numba has kernels to compile, which makes a first run slow."""

import logging
import sys
from contextlib import AbstractContextManager

from numba.core import event

log = logging.getLogger(__name__)

NOTICE = "Compiling for this machine. It can take a minute, and later runs reuse the result."


class _Announcer(event.Listener):
    """Gives the notice once: in the log if there is one, and otherwise on standard error."""

    def __init__(self) -> None:
        self._said = False

    def on_start(self, compiling: event.Event) -> None:
        # What has no cache is compiled on every run, and quickly.
        if self._said or compiling.data["dispatcher"].stats.cache_path is None:
            return
        self._said = True
        if log.hasHandlers():
            log.info(NOTICE)
        else:
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, compiling: event.Event) -> None:
        pass


def announce_compiling() -> AbstractContextManager[object]:
    return event.install_listener("numba:compile", _Announcer())
