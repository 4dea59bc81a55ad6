"""Real workers in processes of their own."""

import json
import subprocess
import sys
import time
import uuid
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from processor.engine import Alert
from tests.support.kafka import ROOT, free_port, until

TOCSIN = [sys.executable, "-m", "processor"]


def tocsin(*arguments, script=None, **options):
    """Run a command to its end; a `script` stands in for the entry point."""
    command = [sys.executable, "-c", script] if script else TOCSIN
    return subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT, **options
    )


class WorkerProcess:
    def __init__(self, folder, config, command=TOCSIN, **options):
        folder.mkdir(parents=True, exist_ok=True)
        self.state_dir, self.config_file = folder / "state", folder / "tocsin.yaml"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        http = {"port": self.port, **config.get("http", {})}
        self.config_file.write_text(json.dumps({"state_dir": str(self.state_dir), **config, "http": http}))
        self._log = folder / "worker.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "run", self.config_file], stderr=log, cwd=ROOT, **options
            )

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        """The status and the text; status 0 if nothing answers."""
        try:
            with build_opener(ProxyHandler({})).open(self.url + path, timeout=5) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metric(self, name, **labels):
        """The sum of the samples of `tocsin_<name>` that carry those labels."""
        samples = (
            sample
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
        )
        return sum(
            s.value for s in samples if s.name == f"tocsin_{name}" and labels.items() <= s.labels.items()
        )

    def until(self, condition, seconds=120):
        """Wait for the condition, failing with the log if the worker ends or time runs out."""

        def holds():
            assert self.process.poll() is None, "the worker ended"
            return condition()

        try:
            return until(holds, seconds)
        except AssertionError as error:
            raise AssertionError(f"{error}; its log:\n{self.log}") from None

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200)
        return self

    def scored(self, count):
        self.until(lambda: self.metric("readings_total") >= count)
        return self

    def has_scored_all_before(self, moment):
        now, page = time.time(), self.get("/metrics")[1]
        gauges = dict(
            line.split() for line in page.splitlines() if line.startswith(("tocsin_lag_s", "tocsin_ready "))
        )
        return float(gauges.get("tocsin_ready", 0)) and now - float(gauges["tocsin_lag_seconds"]) > moment

    def caught_up(self):
        """Wait until all that has been sent so far is scored."""
        self.ready()
        now = time.time()
        self.until(lambda: self.has_scored_all_before(now))
        return self

    def stop(self):
        """SIGTERM, after which every alert is in the topic."""
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()


class Site:
    """One deployment of tocsin under a name of its own, so that tests can share a broker."""

    def __init__(self, broker, folder):
        self.broker, self.folder, self.workers = broker, folder, []
        self.name = f"t{uuid.uuid4().hex[:8]}"
        self.source, self.alerts_topic = f"{self.name}-in", f"{self.name}-out"
        broker.create(self.source)

    def config(self, **overrides):
        """Sections in `overrides` are merged into these, one level deep."""
        config = {
            "name": self.name,
            "kafka": {"brokers": self.broker.address, "session_timeout": "6s"},
            "partitions": 4,
            "sources": [{"topic": self.source}],
            "alerts": {"topic": self.alerts_topic},
            "worker": {"checkpoint_every": "500ms"},
        }
        for key, value in overrides.items():
            config[key] = config.get(key, {}) | value if isinstance(value, dict) else value
        return config

    def start(self, label="a", command=TOCSIN, **overrides):
        """Workers of the same label share a state folder."""
        self.workers.append(WorkerProcess(self.folder / label, self.config(**overrides), command))
        return self.workers[-1]

    def send(self, readings, topic=None, key=lambda series: series):
        """(series, time, value) rows, as flat JSON."""
        rows = (
            (key(name), {"series": name, "timestamp": int(time), "value": value})
            for name, time, value in readings
        )
        self.broker.send(topic or self.source, rows)

    def alerts(self):
        return [Alert.from_json(message.value()) for message in self.broker.read(self.alerts_topic)]

    def close(self):
        for worker in self.workers:
            worker.kill()
