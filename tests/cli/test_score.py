"""`tocsin score`, and the labelled files that it reads."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from processor.cli import main
from processor.files.labelled import Corpus
from processor.files.options import FileOptions
from tests.support.shared import shared

PEWMA = ("--detector", "pewma")


def time_of(row):
    return str(datetime(2026, 3, 2) + timedelta(minutes=row))


def write_series(path, spikes=(), labelled=None, header="timestamp,value"):
    """1,000 readings a minute apart, with a label column if `labelled` lists rows."""
    values = np.random.default_rng(0).standard_normal((1000, header.count(",")))
    values[list(spikes), 0] += 30
    lines = [header + (",anomaly" if labelled is not None else "")]
    for row, cells in enumerate(values):
        label = [] if labelled is None else [int(row in labelled)]
        lines.append(",".join(map(str, [time_of(row), *cells, *label])))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines))
    return path


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


@pytest.fixture
def folder(tmp_path):
    """One window found on its first reading, one missed, and two false alarms in a series without any."""
    write_series(tmp_path / "data/pumps/a.csv", spikes=[500])
    write_series(tmp_path / "data/fans/a.csv", spikes=[600, 610])
    windows = [[time_of(500) + ".000000", time_of(549)], [time_of(800), time_of(849)]]
    write_json(tmp_path / "labels/combined_windows.json", {"pumps/a.csv": windows, "fans/a.csv": []})
    return tmp_path


@pytest.fixture
def report(capsys):
    def run(*arguments):
        assert main(["score", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def refusal(capsys):
    def run(*arguments):
        assert main(["score", *map(str, arguments)]) == 2
        printed = capsys.readouterr()
        assert not printed.out
        return printed.err

    return run


@pytest.mark.parametrize(("detector", "target", "margin"), [("cad-ose", 69.9, 1), ("knn-cad", 58.0, 1.5)])
@pytest.mark.slow
def test_with_nabs_settings_the_published_scores_are_reached(report, detector, target, margin):
    result = report(shared("data/nab"), "--detector", detector, "--nab-settings")
    assert (result["series"], result["profiles"]["standard"]["windows"]) == (58, 116)
    assert result["profiles"]["standard"]["normalised"] == pytest.approx(target, abs=margin)


def test_a_fixed_threshold_gives_the_score_worked_out_by_hand(report, folder):
    result = report(folder, *PEWMA, "--threshold", 0.5)
    standard = result["profiles"]["standard"]
    assert standard["raw_by_series"] == pytest.approx({"pumps/a.csv": 0, "fans/a.csv": -0.22})
    assert (standard["normalised"], standard["swept"]) == (pytest.approx(44.5), False)
    assert result["own_flags"]["standard"]["normalised"] == pytest.approx(44.5)


@pytest.mark.parametrize(("debounce", "false_alarms"), [("9", 2), ("10", 1), ("9m", 2), ("10m", 1)])
def test_debounce_counts_readings_or_time(report, folder, debounce, false_alarms):
    result = report(folder, *PEWMA, "--debounce", debounce)
    assert result["own_flags"]["standard"]["detections_outside"] == false_alarms


def test_params_override_nabs_settings(report, folder):
    result = report(folder, *PEWMA, "--nab-settings", "--param", "warmup=700", "--param", "sigmas=6")
    assert result["own_flags"]["standard"]["normalised"] == 0


@pytest.mark.parametrize(("options", "how"), [((), "swept"), (("--threshold", "0.5"), "fixed")])
def test_each_profiles_table_says_how_its_threshold_was_chosen(capsys, folder, options, how):
    assert main(["score", str(folder), *PEWMA, *options]) == 0
    printed = capsys.readouterr().out
    assert printed.count(f"({how}") == printed.count(" pumps ") == printed.count(" all ") == 3


@pytest.mark.parametrize("part", ["data/pumps", "data/pumps/a.csv"])
def test_part_of_a_nab_folder_finds_its_windows(report, folder, part):
    result = report(folder / part, *PEWMA, "--threshold", 0.5)
    assert (result["series"], result["profiles"]["standard"]["normalised"]) == (1, 50)


def test_a_missing_file_is_mentioned(capsys, folder):
    (folder / "data/fans/a.csv").unlink()
    assert main(["score", str(folder), *PEWMA]) == 0
    assert "only 1 of the 2 labelled files" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("labelled", "windows"),
    [
        ([*range(300, 340), 999], [(300, 339), (999, 999)]),
        ([300, 990], [(275, 325), (965, 999)]),
        ([300, 320], [(275, 345)]),
    ],
    ids=["stretches", "instants", "close instants"],
)
def test_a_label_column_gives_every_sensor_its_windows(tmp_path, labelled, windows):
    file = write_series(tmp_path / "rig.csv", labelled=labelled, header="time,flow,pressure")
    found = {series.name: series.windows for series in Corpus(file).read(file)}
    assert found == {"flow": windows, "pressure": windows}


def test_a_bare_list_of_windows_is_read_in_the_files_zone(tmp_path):
    file = write_series(tmp_path / "pump.csv")
    spans = [
        [time_of(700), time_of(720)],
        ["2026-03-02T04:00:30Z", time_of(400)],
        [time_of(710), time_of(730)],
    ]
    corpus = Corpus(file, write_json(tmp_path / "w.json", spans), FileOptions(timezone="+01:00"))
    assert corpus.read(file)[0].windows == [(301, 400), (700, 730)]


def test_a_series_name_stays_text(capsys, tmp_path):
    file = write_series(tmp_path / "rig.csv", labelled=range(500, 550), header="time,[/bold]:fire:,b\x1b[2Jc")
    assert main(["score", str(file), *PEWMA]) == 0
    printed = capsys.readouterr().out
    assert "[/bold]:fire:" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        (("--detector", "pewmaa", "--nab-settings"), "did you mean 'pewma'"),
        ((*PEWMA, "--param", "sigma=3"), "did you mean 'sigmas'"),
        ((*PEWMA, "--param", "type=3", "--nab-settings"), "unknown parameter 'type'"),
        ((*PEWMA, "--threshold", "nan"), "between 0 and 1"),
        ((*PEWMA, "--debounce", "soon"), "--debounce 'soon'"),
        (
            ("--detector", "knn-cad", "--param", "window=90", "--nab-settings"),
            "fans/a.csv, of 1,000 readings",
        ),
    ],
)
def test_bad_options_are_refused(refusal, folder, options, problem):
    assert problem in refusal(folder, *options)


@pytest.mark.parametrize(
    ("windows", "problem"),
    [
        ("{oops", "w.json: is not JSON"),
        ({"pump.csv": 3}, "windows of 'pump.csv' must be a list"),
        ([[time_of(5), "noon"]], "window 1 is"),
        ([[time_of(5), time_of(9)], [time_of(9), time_of(5)]], "window 2 is"),
        ([time_of(5)], "window 1 is"),
        ([[time_of(5000), time_of(5100)]], "no reading lies in its window 1"),
        ({"other.csv": []}, "pump.csv: has no labels"),
        ([[time_of(5), time_of(9)]], "nothing to find"),
    ],
)
def test_bad_windows_are_refused(refusal, tmp_path, windows, problem):
    file = write_series(tmp_path / "pump.csv")
    assert problem in refusal(file, *PEWMA, "--windows", write_json(tmp_path / "w.json", windows))


def test_paths_without_labelled_data_are_refused(refusal, tmp_path):
    assert "holds no .csv" in refusal(tmp_path, *PEWMA)
    assert "absent.csv" in refusal(tmp_path / "absent.csv", *PEWMA)
    assert "give --windows" in refusal(write_series(tmp_path / "pump.csv"), *PEWMA)
    assert "w.json: cannot be read" in refusal(tmp_path, *PEWMA, "--windows", tmp_path / "w.json")
