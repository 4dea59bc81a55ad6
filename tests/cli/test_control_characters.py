import json

from processor.cli import main

NAME = "a\x1b[2J\x7f\x9b31m\u202e"


def test_a_name_reaches_neither_json_nor_scores_with_its_control_characters_raw(tmp_path, capsys):
    (tmp_path / "a.jsonl").write_text(json.dumps({"tag": NAME, "ts": 1773475200, "value": 5}))
    options = ["--detector", "limits", "--param", "high=1", "--json", "--scores", str(tmp_path / "s.csv")]
    assert main(["replay", str(tmp_path / "a.jsonl"), *options]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out.splitlines()[0])["series"] == NAME
    for text in (printed.out, printed.err, (tmp_path / "s.csv").read_text()):
        assert text.replace("\n", "").isprintable()
