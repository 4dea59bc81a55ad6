"""The real worker, with a trap at each step in the order of writes, and with safeguards that can be removed.

Writing a step's name into the file `trap` beside the configuration makes the worker SIGKILL itself there.
"""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from confluent_kafka import TopicPartition

from processor.cli import main
from processor.stream.detecting.changelog import Changelog
from processor.stream.detecting.checkpoints import Checkpoints
from processor.stream.detecting.ledger import Ledger
from processor.stream.detecting.outbox import Outbox
from processor.stream.detecting.shard import LEDGER_KEY, Shard
from processor.stream.routing.ingest import Ingest
from processor.stream.routing.router import Router

# The method about to run, and which of its calls count.
STEPS = {
    "messages read, frames not sent": (Router, "route", lambda self, work: isinstance(work, list)),
    "frames acknowledged, offsets not committed": (
        Ingest,
        "_commit",
        lambda self, ends: any(end > self.sources.next_offsets.get(p, end) + 10 for p, end in ends.items()),
    ),
    "frame applied, alerts not sent": (Outbox, "post", lambda self, alerts, _: alerts),
    "alerts acknowledged, series not saved": (Changelog, "write", lambda *call: len(call[-1]) > 1),
    "changelog acknowledged, RocksDB not written": (Shard, "write", lambda _, changes, __: len(changes) > 1),
    "series saved, ledger not saved": (Changelog, "write", lambda *call: call[-1][0][0] == LEDGER_KEY),
    "ledger saved, frames not committed": (
        Checkpoints,
        "_commit_offsets",
        lambda self: sys._getframe(2).f_code.co_name == "save",
    ),
}


def set_trap(trap, step, owner, name, counts):
    method = getattr(owner, name)

    def trapped(*call):
        if trap.exists() and trap.read_text() == step and counts(*call):
            trap.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return method(*call)

    setattr(owner, name, trapped)


def remove_replay_check():
    Ledger.admit = lambda self, frame: np.ones(len(frame.readings), bool)


def commit_before_acknowledgement():
    take = Ingest._take

    async def hasty(self, parcels, ends):
        if offsets := [TopicPartition(*p, end) for parcel in parcels for p, end in parcel.ends.items()]:
            self._fetcher._consumer.commit(
                offsets=list({o.partition: o for o in offsets}.values()), asynchronous=False
            )
        await take(self, parcels, ends)

    Ingest._take = hasty


SABOTAGE = {"no-replay-check": remove_replay_check, "early-commit": commit_before_acknowledgement}

if __name__ == "__main__":
    sabotage, *arguments = sys.argv[1:]
    for step, rigging in STEPS.items():
        set_trap(Path(arguments[-1]).with_name("trap"), step, *rigging)
    if sabotage != "none":
        SABOTAGE[sabotage]()
    sys.exit(main(arguments))
