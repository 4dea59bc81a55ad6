"""Installs the peers, each in an environment of its own, and runs them on a filled topic."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

from benchmarks.worker.lab import BUILD, BenchmarkError, Deployment, Lab, say
from benchmarks.worker.meter import Meter
from benchmarks.worker.workload import Alarm, Workload

_SOURCES, _ENVIRONMENTS = Path(__file__).parent / "peers", BUILD / "peers"
_PATIENCE_SECONDS = 900


class UnavailableError(Exception):
    """This machine cannot run the peer."""


def run_peer(lab: Lab, peer: str, workload: Workload, warm: int) -> dict:
    """From its `warm`th reading until it has saved its state and left."""
    source = lab.filled(workload)
    with lab.deployment() as deployment, started(deployment, peer, source, warm, workload.readings) as run:
        process, await_mark = run
        await_mark("warm")
        meter, began = Meter(process), time.monotonic()
        await_mark("done")
        result = {
            "readings": workload.readings,
            "seconds": time.monotonic() - began,
            "peak_mb": meter.megabytes(),
        }
        result["rate"] = (workload.readings - warm) / meter.stop()
        if peer != "ceiling":
            raised = {alarm_in(message.value()) for message in lab.broker.read(deployment.alerts)}
            result["alarms"] = lab.check(peer, workload, raised)
        return result


def alarm_in(message: bytes) -> Alarm:
    """A peer's alert is the reading itself."""
    reading = json.loads(message)
    return reading["series"], reading["timestamp"]


@contextmanager
def started(
    deployment: Deployment, peer: str, source: str, warm: int, total: int
) -> Iterator[tuple[subprocess.Popen, Callable[[str], None]]]:
    """The peer's process, and a way to wait until it is "warm" or "done", after that many readings."""
    log = deployment.folder / "peer.log"
    arguments = [deployment.broker.address, source, deployment.name, deployment.folder / "state", warm, total]
    with log.open("wb") as output:
        process = subprocess.Popen([*_command(peer), *map(str, arguments)], stdout=output, stderr=output)
    try:
        yield process, partial(_await_mark, peer, process, log)
    finally:
        process.kill()
        process.wait()


def _await_mark(peer: str, process: subprocess.Popen, log: Path, mark: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while mark not in (text := log.read_text()).splitlines():
        if process.poll() is not None or time.monotonic() > deadline:
            raise BenchmarkError(f"{peer} ended or stalled:\n{text[-3000:]}")
        time.sleep(0.005)


@cache
def _command(peer: str) -> list:
    if peer == "ceiling":  # with the very libraries that tocsin uses
        return [sys.executable, _SOURCES / "ceiling.py"]
    folder = _ENVIRONMENTS / peer
    if peer == "kafka-streams":
        pom, program = _SOURCES / "streams/pom.xml", _SOURCES / "streams/Pewma.java"
        fetch = ["mvn", "-q", "-B", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={folder}"]
        _install(folder, [pom, program], [fetch, ["javac", "-cp", f"{folder}/*", "-d", folder, program]])
        return [
            "java",
            "-cp",
            f"{folder}:{folder}/*",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "Pewma",
        ]
    pins, python = _SOURCES / f"{peer}.txt", folder / "bin/python"
    _install(
        folder,
        [pins],
        [
            [sys.executable, "-m", "venv", folder],
            [python, "-m", "pip", "install", "--no-compile", "-r", pins],
        ],
    )
    return [python, _SOURCES / f"{peer}_app.py"]


def _install(folder: Path, inputs: list[Path], steps: list[list]) -> None:
    stamp, wanted = folder / ".installed", "".join(path.read_text() for path in inputs)
    if stamp.exists() and stamp.read_text() == wanted:
        return
    say(f"installing {folder.name}")
    shutil.rmtree(folder, ignore_errors=True)
    for step in steps:
        if not shutil.which(step[0]):
            raise UnavailableError(f"it needs `{step[0]}`, which is not installed")
        result = subprocess.run(step, capture_output=True, text=True)
        if result.returncode:
            raise UnavailableError(f"it could not be installed: {(result.stdout + result.stderr)[-600:]}")
    stamp.write_text(wanted)
