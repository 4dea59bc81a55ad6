import json
import os
import re
import subprocess

import psutil
import pytest

from processor.cli import main
from processor.cli.demo.simulation import FAULTS, TRIP
from tests.support.kafka import until
from tests.support.shared import ROOT
from tests.support.workers import TOCSIN, tocsin


def test_the_demo_catches_every_planted_fault_by_default_and_ends_by_itself():
    result = tocsin("demo")
    assert result.returncode == 0, result.stderr
    assert f"Caught {len(FAULTS) + 1} of {len(FAULTS) + 1} planted faults" in result.stdout
    raised = [line for line in result.stdout.splitlines() if "RAISED" in line]
    *plain, hidden = FAULTS
    assert all(any(fault.series in line and "rule auto" in line for line in raised) for fault in plain)
    assert f"({hidden.series}), by joint\n" in result.stdout
    assert len(raised) <= 3 * len(FAULTS) + 2 * len(TRIP)
    assert re.search(r"notified   line3/.*\(12 sensors on 6 assets of line3", result.stdout)
    assert re.search(r"notified   line2/gearbox: bearing_temp has risen \S+ above what", result.stdout)
    assert not re.search(r"held back  (?!line2/gearbox)", result.stdout)  # weeks of history hold a few blips


@pytest.mark.slow
def test_a_file_larger_than_the_embedded_broker_keeps_gives_the_alerts_of_replay(tmp_path):
    file = tmp_path / "Öl ${HOME}.csv"
    file.write_text("value\n" + "".join(f"{i % 1000}\n" for i in range(150_000)))
    rule = ["--detector", "limits", "--param", "high=998", "--json"]
    printed = tocsin("demo", file, *rule).stdout
    assert printed == tocsin("replay", file, *rule).stdout
    assert [json.loads(line)["series"] for line in printed.splitlines()] == [file.stem] * 299


def test_a_bad_file_is_refused_before_anything_starts(tmp_path, capsys):
    assert main(["demo", str(tmp_path / "absent.csv")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "absent.csv" in line


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_misspelt_key_gives_one_clear_message(command, tmp_path):
    config = tmp_path / "plant.yaml"
    config.write_text((ROOT / "config/minimal.yaml").read_text() + "partitons: 4\n")
    result = tocsin(command, config)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, line.endswith("did you mean 'partitions'?")) == (2, True)


@pytest.mark.slow
def test_a_killed_demo_leaves_no_worker_behind(tmp_path):
    command = [*TOCSIN, "demo", "--serve", "--port", "0", "--detector", "pewma"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=ROOT, env=environment) as demo:
        try:
            until(lambda: any("listening" in log.read_text() for log in tmp_path.glob("*/worker.log")))
            (worker,) = psutil.Process(demo.pid).children()
        finally:
            demo.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert until(has_ended, 30)
