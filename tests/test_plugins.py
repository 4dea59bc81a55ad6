"""The guide's package, built and installed as its author would."""

import subprocess
import sys
import textwrap

import pytest

from tests.support.shared import ROOT
from tests.support.workers import tocsin
from tests.test_docs import blocks

GUIDE = ROOT / "docs/extending.md"
JUMPS = [{"detector": {"type": "jump", "size": 5}, "severity": "critical"}]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    (source / "pyproject.toml").write_text(*blocks(GUIDE, "toml"))
    (source / "tocsin_extras.py").write_text("\n".join(blocks(GUIDE, "python")))
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", target, source], check=True)
    return target


@pytest.fixture
def extras(installed, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(installed))


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    (tmp_path / "faulty-1.dist-info").mkdir()
    (tmp_path / "faulty-1.dist-info/METADATA").write_text("Name: faulty\nVersion: 1\n")
    entries = "broken = faulty:X\nwrong = json:JSONDecoder\n"
    groups = {"detectors": "pewma", "formats": "influx", "receivers": "webhook"}
    (tmp_path / "faulty-1.dist-info/entry_points.txt").write_text(
        "".join(f"[tocsin.{group}]\n{entries}{taken} = faulty:X\n" for group, taken in groups.items())
    )
    (tmp_path / "faulty.py").write_text("print('imported'); raise OSError('no licence')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


def checked(folder, detector="limits, high: 1", format="json", receiver="alertmanager"):
    (folder / "a.yaml").write_text(
        f"{{kafka: {{brokers: 'localhost:1'}}, sources: {{topic: t, format: {format}}},"
        f" rules: {{detector: {{type: {detector}}}}}, notify: {{{receiver}: 'http://localhost'}}}}"
    )
    return tocsin("check", folder / "a.yaml")


def test_a_worker_uses_all_three_and_keeps_its_state_while_they_are_missing(
    extras, site, tmp_path, monkeypatch
):
    logbook = tmp_path / "logbook"
    settings = {
        "sources": [{"topic": site.source, "format": "pairs"}],
        "rules": JUMPS,
        "notify": [{"logbook": str(logbook)}],
    }
    site.broker.send(site.source, [(None, b"flow=50;temp=70")])
    site.start(**settings).scored(2).stop()

    with monkeypatch.context() as without:
        without.delenv("PYTHONPATH")
        refused = site.start(**settings)
        assert refused.process.wait(60) == 2
        assert "unknown detector type 'jump'" in refused.log

    site.broker.send(site.source, [(None, b"flow=70;temp=71")])
    site.start(**settings).until(lambda: logbook.exists() and logbook.read_text())
    assert "opened 'flow: 70 is above the expected 45 to 55'" in logbook.read_text()


def test_the_shared_checks_pass_its_detectors_and_fail_one_that_looks_ahead(extras):
    script = """
        import detectors, tocsin_extras
        from detectors.testing import check
        check("jump", size=10), check("vote")
        print("jump" in detectors.types(), "vote" in detectors.row_types())
        print(detectors.detect("jump", [50, 52, 70, 71]).anomaly.tolist())
        walk, centred = tocsin_extras.Jump.walk, lambda b: b._replace(values=b.values - b.values.mean())
        tocsin_extras.Jump.walk = lambda s, states, b, out: walk(s, states, centred(b), out)
        check("jump")
    """
    result = tocsin(script=textwrap.dedent(script))
    assert result.stdout == "True True\n[False, False, True, False]\n", result.stderr
    assert "jump fails the check later_values_change_no_earlier_verdict" in result.stderr


@pytest.mark.parametrize("part", ["detector", "format", "receiver"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("broken", "'broken' of package faulty cannot be loaded: OSError: no licence"),
        ("wrong", "'wrong' of package faulty is not a complete subclass"),
    ],
)
@pytest.mark.slow
def test_a_faulty_plugin_gets_one_error(faulty, tmp_path, part, name, cause):
    result = checked(tmp_path, **{part: name})
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1), result.stderr
    assert cause in result.stderr


def test_an_unused_plugin_is_not_imported_and_a_built_in_name_stays_built_in(faulty, tmp_path):
    unused, taken = checked(tmp_path), checked(tmp_path, "pewma", "influx", "webhook")
    assert (unused.returncode, unused.stderr, taken.returncode) == (0, "", 0)
    assert "imported" not in unused.stdout + taken.stdout
    assert taken.stderr.count("of package faulty is ignored: a built-in one has that name") == 3
