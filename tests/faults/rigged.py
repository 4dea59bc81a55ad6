"""The real worker, with a trap at each step in the order of writes, and with safeguards that can be removed.

Writing a step's name into the file `trap` beside the configuration makes the worker SIGKILL itself there.
SIGUSR1 makes it write to its log where each of its threads and tasks is.
"""

import asyncio
import faulthandler
import gc
import os
import signal
import sys
from pathlib import Path

import numpy as np
from confluent_kafka import TopicPartition

from processor.cli import main
from processor.stream.detecting.changelog import Changelog
from processor.stream.detecting.checkpoints import Checkpointer
from processor.stream.detecting.ledger import Ledger
from processor.stream.detecting.outbox import AlertOutbox
from processor.stream.detecting.store import LEDGER_KEY, StateStore
from processor.stream.routing.ingest import IngestLoop
from processor.stream.routing.router import Router

# The method about to run, and which of its calls count.
STEPS = {
    "messages read, frames not sent": (Router, "route", lambda self, work: isinstance(work, list)),
    "frames acknowledged, offsets not committed": (
        IngestLoop,
        "_commit",
        lambda self, ends: any(end > self.sources.next_offsets.get(p, end) + 2 for p, end in ends.items()),
    ),
    "frame applied, alerts not sent": (AlertOutbox, "post", lambda self, alerts, _: alerts),
    "alerts acknowledged, series not saved": (Changelog, "write", lambda *call: len(call[-1]) > 1),
    "changelog acknowledged, RocksDB not written": (
        StateStore,
        "write",
        lambda _, changes, __: len(changes) > 1,
    ),
    "series saved, ledger not saved": (Changelog, "write", lambda *call: call[-1][0][0] == LEDGER_KEY),
    "ledger saved, frames not committed": (Checkpointer, "_commit_checkpoint", lambda self: True),
}


def set_trap(trap, step, owner, name, counts):
    method = getattr(owner, name)

    def trapped(*call):
        if trap.exists() and trap.read_text() == step and counts(*call):
            trap.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return method(*call)

    setattr(owner, name, trapped)


def print_stacks(*_):
    faulthandler.dump_traceback()
    gc.unfreeze()
    for task in (found for found in gc.get_objects() if type(found) is asyncio.Task and not found.done()):
        places, awaited = [], task.get_coro()
        while frame := getattr(awaited, "cr_frame", None):
            places.append(f"{frame.f_code.co_qualname}:{frame.f_lineno}")
            awaited = awaited.cr_await
        print("task", " > ".join(places), file=sys.stderr, flush=True)


def remove_replay_check():
    Ledger.admit = lambda self, frame: np.ones(len(frame.readings), bool)


def commit_before_acknowledgement():
    take = IngestLoop._take

    async def hasty(self, batches, ends):
        if offsets := [TopicPartition(*p, end) for batch in batches for p, end in batch.ends.items()]:
            self._consumer._consumer.commit(
                offsets=list({o.partition: o for o in offsets}.values()), asynchronous=False
            )
        await take(self, batches, ends)

    IngestLoop._take = hasty


SABOTAGE = {"no-replay-check": remove_replay_check, "early-commit": commit_before_acknowledgement}

if __name__ == "__main__":
    sabotage, *arguments = sys.argv[1:]
    for step, rigging in STEPS.items():
        set_trap(Path(arguments[-1]).with_name("trap"), step, *rigging)
    signal.signal(signal.SIGUSR1, print_stacks)
    if sabotage != "none":
        SABOTAGE[sabotage]()
    sys.exit(main(arguments))
