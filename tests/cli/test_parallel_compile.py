"""A first run has other processes compile its detectors."""

import json
import os

import pytest

from tests.support.shared import ROOT
from tests.support.workers import tocsin

# Reports the processes that it starts, and the detectors' kernels that it compiles itself.
SCRIPT = """
import sys
import numba
from numba.core import event
from processor.cli import main

numba.config.NUMBA_DEFAULT_NUM_THREADS = 2
sys.addaudithook(lambda name, args: name == "subprocess.Popen" and sys.stderr.write(f"# {{args[1][-1]}}\\n"))
sys.executable += "{suffix}"
with event.install_recorder("numba:compile") as recorder:
    code = main()
own = {{event.data["dispatcher"].py_func.__module__ for _, event in recorder.buffer}}
print("#", "detectors.charts.pewma" in own, file=sys.stderr)
sys.exit(code)
"""


@pytest.mark.slow
@pytest.mark.parametrize("can_start", [True, False])
def test_only_a_first_run_starts_processes_and_it_can_do_without_them(tmp_path, can_start):
    config = tmp_path / "rules.yaml"
    config.write_text(json.dumps({"rules": [{"detector": "pewma"}, {"detector": "flatline"}]}))
    script = SCRIPT.format(suffix="" if can_start else "-missing")
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        tocsin("replay", ROOT / "examples/line1.csv", "--config", config, script=script, env=env, check=True)
        for _ in range(2)
    )
    assert "RAISED" in first.stdout
    assert first.stdout == second.stdout
    assert all(f"# {kind}\n" in first.stderr for kind in ("pewma", "flatline"))
    assert first.stderr.endswith(f"# {not can_start}\n")
    assert [line for line in second.stderr.splitlines() if line.startswith("#")] == ["# False"]
