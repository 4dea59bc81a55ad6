"""The programs that check a deployment. `.ci/tools` installs them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.kafka import ROOT

TOOLS = ROOT / "build" / "tools"


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def tool(name):
    folders = [TOOLS / "bin", Path(sys.executable).parent, os.environ["PATH"]]
    return shutil.which(name, path=os.pathsep.join(map(str, folders))) or lacking(
        f"needs {name}, which .ci/tools installs"
    )


def attempt(name, *arguments, **options):
    command = [tool(name), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)


def succeed(name, *arguments, **options):
    """What the tool prints. It must exit with 0."""
    result = attempt(name, *arguments, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
