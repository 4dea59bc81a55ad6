import csv
import io

import numpy as np
import pytest

from processor.cli import main
from processor.cli import smooth as command
from tests.support.signals import START_MS

RANDOM = np.random.default_rng(0)
LEVEL = 50 + 0.2 * RANDOM.standard_normal(300).cumsum()
VALUES = LEVEL + RANDOM.standard_t(4, 300)


@pytest.fixture
def smooth(tmp_path, capsys):
    def run(rows, *options, header=("time", "temperature")):
        with (tmp_path / "in.csv").open("w", newline="") as stream:
            lines = [(np.datetime64(START_MS + 1000 * second, "ms"), *cells) for second, *cells in rows]
            csv.writer(stream).writerows([header, *lines])
        sweeps = [] if "--sweeps" in options else ["--sweeps", "200"]
        code = main(["smooth", str(tmp_path / "in.csv"), *sweeps, *map(str, options)])
        out, err = capsys.readouterr()
        return code, list(csv.DictReader(io.StringIO(out))), err

    return run


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_it_finds_the_level_through_outliers_and_fills_absent_rows_and_empty_cells(smooth, tmp_path):
    cells = {**dict(enumerate(VALUES)), 0: 3.4e38, 30: -9999, 200: ""}
    rows = [(second, cell) for second, cell in cells.items() if not 100 <= second < 130]
    code, out, err = smooth(rows, "--sweeps", "2000", "--estimates", tmp_path / "estimates.csv")
    assert code == 0
    assert list(out[0]) == ["series", "time", "value", "smoothed", "lower", "upper", "filled"]
    assert out[110]["time"] == "2026-01-01T00:01:50.000Z"
    assert np.flatnonzero(column(out, "filled")).tolist() == [*range(100, 130), 200]
    assert column(out, "value")[5] == VALUES[5]
    assert np.sqrt(np.mean((column(out, "smoothed") - LEVEL) ** 2)) < 0.5
    lower, upper = column(out, "lower"), column(out, "upper")
    assert ((lower < LEVEL) & (upper > LEVEL)).mean() > 0.85
    assert (upper - lower)[115] > 1.3 * np.median(upper - lower)
    estimates = {row["parameter"]: row for row in csv.DictReader((tmp_path / "estimates.csv").open())}
    assert float(estimates["drift"]["lower"]) < 0.2 < float(estimates["drift"]["upper"])
    assert "269 readings, 31 filled; drift is per 1s" in err


def test_it_warns_only_when_the_chains_have_not_converged(smooth):
    assert "has not converged" in smooth(enumerate(VALUES), "--sweeps", "20")[2]
    assert "warning" not in smooth(enumerate(VALUES), "--sweeps", "2000")[2]


def test_rows_out_of_order_give_the_same_result_and_repeated_times_are_kept(smooth):
    rows = list(enumerate(VALUES[:50]))
    assert smooth(rows[::-1])[1] == smooth(rows)[1]
    _, out, _ = smooth([(second // 2, value) for second, value in rows])
    assert len(out) == 50
    assert np.isfinite(column(out, "smoothed")).all()


def test_a_wrong_date_does_not_cause_years_of_filling(smooth):
    code, out, err = smooth([*enumerate(VALUES[:50]), (10**9, 50.0)], "--sweeps", "20")
    assert code == 0
    assert len(out) <= 5051
    assert "longest gaps are filled with only" in err


def test_constant_and_short_series_do_not_stop_the_others(smooth):
    rows = [(second, value, 7, 1 if second < 3 else "") for second, value in enumerate(VALUES[:40])]
    code, out, err = smooth(rows, header=("time", "flow", "setpoint", "rare"))
    assert code == 0
    assert {row["series"] for row in out} == {"flow", "setpoint"}
    assert {float(row["smoothed"]) for row in out if row["series"] == "setpoint"} == {7}
    assert "fewer than 10 readings: 'rare'" in err


def test_a_series_name_stays_text_in_every_output(smooth, tmp_path):
    name = "=1+1<img src=x>[red]"
    paths = {option: tmp_path / option.strip("-") for option in ("--output", "--estimates", "--report")}
    options = [part for pair in paths.items() for part in pair]
    code, out, err = smooth(enumerate(VALUES[:40]), "--series-name", name, *options)
    assert (code, out) == (0, [])
    assert name in err
    for option in ("--output", "--estimates"):
        assert paths[option].read_text().splitlines()[1].startswith(f"'{name},")
    page = paths["--report"].read_text()
    assert "<h2>=1+1&lt;img src=x&gt;[red]</h2>" in page
    assert "data-figure" in page


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (VALUES[:5], [], "10 readings"),
        ([*VALUES[:20], 1e200], [], "2026-01-01T00:00:20"),
        (VALUES, [], "over 100 rows"),
        (VALUES[:20], ["--probability", "95"], "--probability"),
        (VALUES[:20], ["--interval", "soon"], "--interval"),
        (VALUES[:20], ["--sweeps", "1"], "--sweeps"),
    ],
)
def test_bad_input_is_refused_and_an_earlier_output_is_kept(
    smooth, tmp_path, monkeypatch, values, options, words
):
    monkeypatch.setattr(command, "MOST_ROWS", 100)
    (output := tmp_path / "out.csv").write_text("earlier")
    code, _, err = smooth(enumerate(values), "--output", output, *options)
    assert code == 2
    assert words in err
    assert output.read_text() == "earlier"


def test_the_input_is_not_overwritten(smooth, tmp_path):
    code, _, err = smooth(enumerate(VALUES), "--output", tmp_path / "in.csv")
    assert code == 2
    assert "will not overwrite" in err
