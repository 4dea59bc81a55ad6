"""What the console costs a worker with 100,000 series, and how soon its pages answer.

Two workers of different names read the same topic, one without a console and one whose overview and a series
page are open. Each round freezes them, queues a backlog, and lets both work it off at once, so that a busy
machine slows them alike. The detector is the cheapest with a band and checkpoints are off, which makes the
console's share as large as it gets. Needs Java and Chromium.
"""

import argparse
import shutil
import signal
import statistics
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from tests.support.console import fetch
from tests.support.kafka import ROOT, RealBroker, why_no_kafka
from tests.support.workers import Site

NAMES = [f"area{i % 20}/unit{i // 20 % 250}/sensor{i}" for i in range(100_000)]
REFRESH_SECONDS = 2.0
POLLED = {"overview": "/api/overview", "series": f"/api/series?name={NAMES[7]}"}
PAGES = {
    "overview": ("/", ".open li"),
    "series": (f"/?series={NAMES[7]}", ".readout strong"),
    "search": ("/?q=sensor", ".matches li"),
}
SETTINGS = {
    "kafka": {"session_timeout": "5m"},
    "partitions": 16,
    "worker": {"checkpoint_every": "1d", "stall_after": "1h"},
    "rules": [{"detector": {"type": "pewma", "warmup": 10, "sigmas": 12}}],
}


class Trial:
    def __init__(self, site):
        self.site, self.sent, self.random = site, 0, np.random.default_rng(0)
        self.without = site.start("a", name="without", http={"console": False}, **SETTINGS)
        self.watched = site.start("b", name="watched", **SETTINGS)
        self.workers = [self.without.ready(), self.watched.ready()]

    def queue(self, sweeps):
        """Freeze the workers, and send that many readings of each series, one in 10,000 of them a spike."""
        for worker in self.workers:
            worker.process.send_signal(signal.SIGSTOP)
        for _ in range(sweeps):
            values = self.random.normal(50, 1, len(NAMES)) + 100 * (self.random.random(len(NAMES)) < 1e-4)
            now = int(1000 * time.time())
            messages = (
                (name, f'{{"series":"{name}","timestamp":{now},"value":{value:.3f}}}')
                for name, value in zip(NAMES, values.tolist(), strict=True)
            )
            self.site.broker.send(self.site.source, messages)
        self.sent += sweeps * len(NAMES)

    def work_off(self, worker):
        """The CPU seconds that the backlog takes."""
        process = psutil.Process(worker.process.pid)
        before = sum(process.cpu_times()[:2])
        worker.process.send_signal(signal.SIGCONT)
        worker.scored(self.sent)
        return sum(process.cpu_times()[:2]) - before


@contextmanager
def open_pages(url, waits):
    """Ask for what the pages ask for, as often as they do."""
    closed = threading.Event()

    def refresh(page):
        while not closed.is_set():
            started = time.monotonic()
            assert fetch(url + POLLED[page])[0] in (200, 404)
            waits[page].append(time.monotonic() - started)
            closed.wait(REFRESH_SECONDS)

    with ThreadPoolExecutor() as pool:
        tabs = [pool.submit(refresh, page) for page in POLLED]
        try:
            yield
        finally:
            closed.set()
        for tab in tabs:
            tab.result()


def measure_cost(trial, rounds, sweeps):
    costs, waits = [], defaultdict(list)
    for number in range(-1, rounds):
        trial.queue(sweeps if number >= 0 else 20)  # the first fills the history, and is not counted
        with (
            ThreadPoolExecutor() as pool,
            open_pages(trial.watched.url, waits if number >= 0 else defaultdict(list)),
        ):
            without, watched = pool.map(trial.work_off, trial.workers)
        if number >= 0:
            costs.append(100 * (1 - without / watched))
            rates = [f"{sweeps * len(NAMES) / seconds:,.0f}" for seconds in (without, watched)]
            print(
                f"round {number + 1}: {rates[0]} readings per CPU-second without, {rates[1]} with", flush=True
            )
    error = statistics.stdev(costs) / len(costs) ** 0.5
    print(f"an open console costs {statistics.mean(costs):.1f}% of the rate (standard error {error:.1f})")
    report("API at full load", waits)


def measure_pages(trial, sweeps):
    waits = defaultdict(list)
    with sync_playwright() as playwright, ThreadPoolExecutor() as pool:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.goto(trial.watched.url)
        trial.queue(sweeps)
        working = pool.submit(trial.work_off, trial.watched)
        while not working.done():
            for page, (path, drawn) in PAGES.items():
                tab.goto(trial.watched.url + path, wait_until="commit")
                appeared = tab.wait_for_function(
                    "s => document.querySelector(s) && performance.now()", arg=drawn
                )
                waits[page].append(appeared.json_value() / 1000)
    report("drawn in Chromium at full load", waits)


def report(what, waits):
    for page, seconds in waits.items():
        print(
            f"{what}, {page}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s of {len(seconds)}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--sweeps", type=int, default=10, help="readings of each series in a round")
    options = parser.parse_args()
    if reason := why_no_kafka():
        raise SystemExit(f"needs a real Kafka broker, and {reason}")
    with (
        TemporaryDirectory(dir=ROOT / "build") as folder,
        RealBroker(Path(folder) / "kafka") as broker,
        closing(Site(broker, Path(folder))) as site,
    ):
        trial = Trial(site)
        measure_cost(trial, options.rounds, options.sweeps)
        measure_pages(trial, 2 * options.sweeps)


if __name__ == "__main__":
    main()
