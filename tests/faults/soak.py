"""`make soak`: 200 faults in a seeded order on three brokers, then the time that recoveries take."""

import argparse
import random
import shutil
import signal
import sys
import threading
import time
from contextlib import closing
from functools import partial
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.faults.faults import CLUSTER_FAULTS, EVERY_FAULT, FAULTS, PAIRS
from tests.faults.harness import BROKER_PROPERTIES, Harness
from tests.faults.load import RULES
from tests.faults.rigged import SABOTAGE
from tests.support.cluster import Cluster
from tests.support.kafka import RealBroker, why_no_kafka
from tests.support.signals import START_MS
from tests.support.workers import Site

PAIRS_A_ROUND, RECOVERED_SERIES = 4, 100_000


def schedule(seed, count, words=()):
    """Rounds of every fault and some pairs, each in a new order. A pair counts as two faults."""
    rng, names = random.Random(seed), []
    while count > 0:
        pairs = list(PAIRS) if words else rng.sample(list(PAIRS), PAIRS_A_ROUND)
        own = [
            name for name in [*FAULTS, *CLUSTER_FAULTS, *pairs] if not words or any(w in name for w in words)
        ]
        if not own:
            sys.exit(f"no fault's name holds any of {words}")
        for name in rng.sample(own, len(own)):
            if count > 0:
                names.append(name)
                count -= 1 + (name in PAIRS)
    return names


def announced(names, done):
    """The faults, until SIGTERM asks for the comparison to be made early. Each is added to `done`."""
    enough = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: enough.set())

    def strike(name, harness):
        started = time.monotonic()
        EVERY_FAULT[name](harness)
        done.extend(name.split(" + "))
        seconds, sent = time.monotonic() - started, harness.load.sent
        print(f"{len(done):3}  {seconds:5.1f} s  {sent:>10,} readings  {name}", file=sys.stderr)

    return (partial(strike, name) for name in takewhile(lambda _: not enough.is_set(), names))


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
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--rules", choices=RULES, default="both")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the logs")
    parser.add_argument("--rate", type=int, default=2400, help="readings a second")
    parser.add_argument(
        "--sabotage", choices=SABOTAGE, default="none", help="remove a safeguard: the run must fail"
    )
    options = parser.parse_args()
    if reason := why_no_kafka():
        sys.exit(f"the soak test needs a real Kafka broker, and {reason}")
    names, done = schedule(options.seed, options.faults, options.only), []
    with TemporaryDirectory() as scratch:
        folder, started = options.keep or Path(scratch), time.monotonic()
        with Cluster(folder / "cluster", BROKER_PROPERTIES) as cluster:
            load = {"seed": options.seed, "rules": options.rules, "readings_per_second": options.rate}
            harness = Harness(cluster, folder, sabotage=options.sabotage, **load)
            result = harness.run(announced(names, done))
        print(f"{len(done)} faults in {(time.monotonic() - started) / 60:.0f} minutes: {result}", flush=True)
        if not result.is_clean:
            sys.exit("the run differs from an undisturbed one")
        if not options.only and len(done) >= options.faults:
            with RealBroker(folder / "kafka") as broker:
                time_recoveries(broker, folder / "recovery")


if __name__ == "__main__":
    main()
