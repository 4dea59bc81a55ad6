"""`make soak`: every fault twice in a seeded order, then the time that recoveries take."""

import argparse
import random
import shutil
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.faults.faults import FAULTS
from tests.faults.harness import BROKER_PROPERTIES, Harness
from tests.faults.rigged import SABOTAGE
from tests.support.kafka import RealBroker, why_no_kafka
from tests.support.signals import START_MS
from tests.support.workers import Site

RECOVERED_SERIES = 100_000


def announced(name):
    def fault(harness):
        started = time.monotonic()
        FAULTS[name](harness)
        print(
            f"{time.monotonic() - started:5.1f} s  {harness.load.sent:>10,} readings  {name}", file=sys.stderr
        )

    return fault


def send_seconds(site, seconds):
    rows = [
        {"series": f"tag{i}", "timestamp": START_MS + 1000 * second, "value": i}
        for second in seconds
        for i in range(RECOVERED_SERIES)
    ]
    site.broker.send(site.source, [rows[i : i + 1000] for i in range(0, len(rows), 1000)])


def time_recoveries(broker, folder):
    """At the default settings, with `pewma`."""
    with closing(Site(broker, folder)) as site:
        settings = {
            "partitions": 16,
            "kafka": {"session_timeout": "10s"},
            "worker": {"checkpoint_every": "5s"},
        }
        settings["rules"] = [{"detector": "pewma"}]
        worker = site.start(**settings)
        for checkpoint in range(5):
            saved = worker.metric("changelog_bytes_total") + 100 * RECOVERED_SERIES
            send_seconds(site, range(5 * checkpoint, 5 * checkpoint + 5))
            worker.until(lambda worker=worker, saved=saved: worker.metric("changelog_bytes_total") > saved)
        worker.caught_up()
        for folder_is in ("kept", "lost"):
            worker.stop()
            if folder_is == "lost":
                shutil.rmtree(worker.state_dir)
            worker = site.start(**settings).ready()
            worker.until(lambda worker=worker: worker.metric("series") == RECOVERED_SERIES)
            seconds = worker.metric("recovery_seconds")
            print(f"recovery of {RECOVERED_SERIES:,} series, folder {folder_is}: {seconds:.1f} s")
        survivor = site.start("b", **settings).caught_up()
        send_seconds(site, range(25, 28))
        worker.kill()
        killed = time.time()
        survivor.until(lambda: survivor.metric("partitions") == 16 and survivor.has_scored_all_before(killed))
        print(f"from SIGKILL until another worker has taken over and caught up: {time.time() - killed:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only the faults whose names hold one of these words")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--rate", type=int, default=40_000, help="readings a second")
    parser.add_argument(
        "--sabotage", choices=SABOTAGE, default="none", help="remove a safeguard: the run must fail"
    )
    options = parser.parse_args()
    if reason := why_no_kafka():
        sys.exit(f"the soak test needs a real Kafka broker, and {reason}")
    names = [
        name for name in FAULTS if not options.only or any(word in name for word in options.only)
    ] * options.rounds
    random.Random(options.seed).shuffle(names)
    with TemporaryDirectory() as scratch, RealBroker(Path(scratch, "kafka"), BROKER_PROPERTIES) as broker:
        load = {"seed": options.seed, "series": 1000, "readings_per_second": options.rate}
        result = Harness(broker, Path(scratch), sabotage=options.sabotage, **load).run(map(announced, names))
        print(f"{len(names)} faults: {result}", flush=True)
        if not result.is_clean:
            sys.exit("the run differs from an undisturbed one")
        if not options.only:
            time_recoveries(broker, Path(scratch, "recovery"))


if __name__ == "__main__":
    main()
