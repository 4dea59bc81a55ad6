"""Follows a Dockerfile without a Docker engine, in a chroot of a minimal Debian with Python.

It knows only the instructions that ours uses, and refuses the rest.
"""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path
from string import Template

from tests.support.kafka import ROOT

BASE_IMAGE = "python:3.11-slim-bookworm"
_PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
# What an engine lends a build, so that pip finds its index as it does on the host.
_NETWORK_FILES = ["/etc/resolv.conf", "/etc/hosts", "/etc/ssl/certs/ca-certificates.crt"]
_NETWORK_VARIABLES = ["PIP_INDEX_URL", "PIP_DEFAULT_TIMEOUT", "http_proxy", "https_proxy", "no_proxy"]


def instructions(dockerfile):
    lines = [line for line in dockerfile.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    return [line.split(maxsplit=1) for line in "\n".join(lines).replace("\\\n", " ").splitlines()]


class Stage:
    def __init__(self, base, root):
        subprocess.run(["cp", "-a", base, root], check=True)
        self.root, self.environment = root, {"PATH": _PATH}
        self.folder, self.user = "/", "0:0"
        self.volumes, self.entrypoint, self.arguments = [], [], []

    def path(self, inside):
        return self.root / (Path(self.folder) / inside).relative_to("/")

    def copy(self, source, target):
        destination = self.path(target) / source.name if target.endswith("/") else self.path(target)
        destination.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run(["cp", "-a", "--no-preserve=ownership", source, destination], check=True)

    def run(self, script):
        for name in _NETWORK_FILES:
            shutil.copyfile(name, self.path(name))
        network = {name: os.environ[name] for name in _NETWORK_VARIABLES if name in os.environ}
        command = self._enter([], network | {"PIP_CERT": _NETWORK_FILES[-1]})
        result = subprocess.run([*command, "sh", "-c", script], capture_output=True, text=True)
        assert result.returncode == 0, f"RUN {script}\n{result.stdout[-3000:]}{result.stderr[-3000:]}"

    def container(self, mounts=None, **environment):
        """A command that starts the entrypoint on a read-only root, with an empty /tmp and no privileges."""
        steps = [["--bind", self.root, self.root], ["-o", "remount,bind,ro", self.root]]
        steps += [["-t", "tmpfs", "-o", "noexec,size=64m", "tmpfs", self.path("/tmp")]]
        steps += [["--bind", self.path(volume), self.path(volume)] for volume in self.volumes]
        steps += [["-o", "remount,bind,rw", self.path(volume)] for volume in self.volumes]
        steps += [["--bind", outside, self.path(inside)] for inside, outside in (mounts or {}).items()]
        return [*self._enter(steps, environment), *self.entrypoint]

    def _enter(self, mounts, environment):
        """The mounts are private to the process, and go when it ends."""
        mounts = [*mounts, ["-t", "proc", "proc", self.path("/proc")]]
        script = "".join(f"mount {shlex.join(map(str, mount))} && " for mount in mounts) + 'exec "$@"'
        variables = [f"{name}={value}" for name, value in (self.environment | environment).items()]
        chroot = ["chroot", f"--userspec={self.user}", str(self.root)]
        clean = ["/usr/bin/env", "-i", "-C", self.folder, *variables]
        return ["unshare", "--mount", "sh", "-c", script, "sh", *chroot, *clean]


def build(base, folder):
    """The last stage of our Dockerfile."""
    context, stages = _context(folder / "context"), {}
    for word, rest in instructions((ROOT / "Dockerfile").read_text()):
        match word, shlex.split(rest):
            case "FROM", [image, *alias] if image == BASE_IMAGE:
                name = alias[-1] if alias else "final"
                stage = stages[name] = Stage(base, folder / name)
            case "ENV", pairs:
                for name, value in (pair.split("=", 1) for pair in pairs):
                    stage.environment[name] = Template(value).substitute(stage.environment)
            case "WORKDIR", [path]:
                stage.folder = path
                stage.path(path).mkdir(parents=True, exist_ok=True)
            case "COPY", [origin, source, target] if origin.startswith("--from="):
                stage.copy(stages[origin.removeprefix("--from=")].path(source), target)
            case "COPY", [*sources, target]:
                for source in sources:
                    stage.copy(context / source, target)
            case "RUN", _:
                stage.run(rest)
            case "USER", [user]:
                stage.user = user
            case "VOLUME", volumes:
                stage.volumes += volumes
            case "ENTRYPOINT", _:
                stage.entrypoint = json.loads(rest)
            case "CMD", _:
                stage.arguments = json.loads(rest)
            case "EXPOSE", _:
                pass
            case _:
                raise AssertionError(f"cannot follow `{word} {rest}`")
    return stage


def _context(folder):
    """What .dockerignore lets through."""
    first, *allowed, last = (ROOT / ".dockerignore").read_text().split()
    assert (first, last) == ("*", "**/__pycache__")
    for name in (line.removeprefix("!") for line in allowed):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder / name)
    return folder
