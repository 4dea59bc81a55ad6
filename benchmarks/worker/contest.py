"""Installs the peers, each in an environment of its own, and runs them on a filled topic."""

import json
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from benchmarks.worker.lab import BUILD, BenchmarkError, Lab, say
from benchmarks.worker.meter import Meter
from benchmarks.worker.workload import Workload

_SOURCES, _ENVIRONMENTS = Path(__file__).parent / "peers", BUILD / "peers"
_PATIENCE_SECONDS = 900


class UnavailableError(Exception):
    """This machine cannot run the peer."""


def run_peer(lab: Lab, peer: str, workload: Workload, warm: int) -> dict:
    """From its `warm`th reading until it has saved its state and left."""
    program, source = _command(peer), lab.filled(workload)
    with lab.deployment() as deployment:
        log = deployment.folder / "peer.log"
        arguments = [
            lab.broker.address,
            source,
            deployment.name,
            deployment.folder / "state",
            warm,
            workload.readings,
        ]
        with log.open("wb") as output:
            process = subprocess.Popen([*program, *map(str, arguments)], stdout=output, stderr=output)
        try:
            _await_mark(peer, process, log, "warm")
            meter, began = Meter(process), time.monotonic()
            _await_mark(peer, process, log, "done")
            result = {
                "readings": workload.readings,
                "seconds": time.monotonic() - began,
                "peak_mb": meter.megabytes(),
            }
            result["rate"] = (workload.readings - warm) / meter.stop()
        finally:
            process.kill()
            process.wait()
        if peer != "ceiling":
            readings = (json.loads(message.value()) for message in lab.broker.read(deployment.alerts))
            result["alarms"] = lab.check(
                peer, workload, {(row["series"], row["timestamp"]) for row in readings}
            )
        return result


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
