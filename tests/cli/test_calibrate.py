import json

import numpy as np
import pytest

import detectors
from detectors.sequential import GaussianMean, exact_shiryaev_roberts
from processor.cli import main
from tests.support.signals import START_MS

KNOWN = [
    f"--param={param}" for param in ("family=gaussian", "baseline=5", "sigma=2", "size=1", "direction=up")
]


@pytest.fixture
def calibrate(capsys):
    def run(*arguments):
        assert main(["calibrate", *map(str, arguments)]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in arguments else out

    return run


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A reading a minute from a steady sensor and from one with a cycle."""
    steps = np.arange(12_000)
    noise = np.random.default_rng(0).standard_normal((2, len(steps)))
    columns = {"steady": noise[0], "cycling": noise[1] + 2 * np.sin(steps / 100)}
    times = (START_MS + 60_000 * steps).astype("datetime64[ms]")
    rows = (",".join(map(str, row)) for row in zip(times, *columns.values(), strict=True))
    path = tmp_path_factory.mktemp("calibrate") / "plant.csv"
    path.write_text("\n".join(["timestamp,steady,cycling", *rows]))
    return path, columns


def test_threshold_and_delay_agree_with_the_exact_ones(calibrate):
    design = calibrate("--false-alarm-every", 1000, *KNOWN, "--json")["design"]
    assert design["thresholds"] == pytest.approx([560.37], abs=0.01)
    [delay] = (delay for delay in design["delays"] if delay["size"] == 1)
    assert delay["mean"] == pytest.approx(
        exact_shiryaev_roberts(GaussianMean(1), 560.37).stationary_delay, rel=0.1
    )


def test_the_table_gives_the_default_detector(calibrate):
    text = calibrate("--false-alarm-every", 1000)
    assert "A = 542.8" in text
    assert "1 sigma" in text


def test_a_duration_is_converted_by_the_interval(calibrate):
    result = calibrate(
        "--false-alarm-every", "30d", "--interval", "1m", "--detector", "cusum", *KNOWN, "--json"
    )
    assert (result["false_alarm_every"], result["design"]["run_length"]) == ("30d", 43_200)


def test_the_promise_holds_on_noise_and_fails_on_a_cycle(calibrate, plant):
    path, columns = plant
    result = calibrate(path, "--false-alarm-every", "1d", "--json")
    assert result["design"]["run_length"] == 1440
    assert [(check["series"], check["verdict"]) for check in result["checks"]] == [
        ("steady", "holds"),
        ("cycling", "fails"),
    ]
    for check in result["checks"]:
        flags = detectors.detect("shiryaev-roberts", columns[check["series"]], false_alarm_every=1440).anomaly
        assert (check["flags"], check["promised"]) == (flags.sum(), pytest.approx(11_000 / 1440, abs=0.001))


def test_a_file_too_short_for_the_rate_is_not_said_to_keep_it(calibrate, plant):
    checks = calibrate(plant[0], "--detector", "regimes", "--json")["checks"]
    steady = [
        (check["false_alarm_every"], check["verdict"]) for check in checks if check["series"] == "steady"
    ]
    assert steady == [(100_000, "unknown"), (1000, "holds")]


def test_a_series_name_cannot_drive_the_terminal(calibrate, tmp_path):
    path = tmp_path / "odd.csv"
    path.write_text(
        "timestamp,series,value\n2026-01-01T00:00:00,a\x1b[31m,1\n2026-01-01T00:00:01,a\x1b[31m,2\n"
    )
    text = calibrate(path, *KNOWN)
    assert "a\\x1b[31m" in text
    assert "too few readings" in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--false-alarm-every 3", "between 10 and"),
        ("--false-alarm-every soon", "not a duration"),
        ("--false-alarm-every 30d", "give --interval"),
        ("--false-alarm-every 1m --interval 1h", "0 readings"),
        ("--interval 0s", "at least 1ms"),
        ("--interval often", "--interval"),
        ("--detector pewma", "no false-alarm rate"),
        ("--detector cusun", "did you mean 'cusum'"),
        ("--detector regimes", "give a file"),
        ("no-such-file.csv", "no-such-file.csv"),
    ],
)
def test_bad_usage_gets_one_clear_message(capsys, arguments, words):
    assert main(["calibrate", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
