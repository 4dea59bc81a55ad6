import pytest
from pydantic import ValidationError

from processor.config.formats import FORMATS
from processor.config.source import Source


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"topic": None}, "exactly one of topic and pattern"),
        ({"pattern": "a.*"}, "exactly one of topic and pattern"),
        ({"topic": "plant-*"}, "use pattern"),
        ({"topic": None, "pattern": "*"}, "not a regular expression"),
        ({"format": "SparkplugB"}, "did you mean 'sparkplug'"),
        ({"format": "xyz"}, "choose from avro, influx"),
        ({"format": "avro"}, "needs schema_registry"),
        ({"schema_registry": "http://r"}, "only to avro"),
        ({"format": "senml", "paths": {"value": "v"}}, "only to avro, json"),
        ({"paths": {"value": "a..b"}}, "not a path"),
        ({"time_format": "yyyy-MM-dd"}, "%d.%m.%Y"),
        ({"time_format": "%H:%M"}, "full date"),
        ({"time_format": "%Y%m%d%d"}, "full date"),
        ({"time_zone": "Europe"}, "not a time zone"),
        ({"time_zone": "../x"}, "not a time zone"),
        ({"reorder": 5}, "not a duration"),
    ],
    ids=str,
)
def test_a_mistake_is_explained(keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Source(**{"topic": "t"} | keys)


def test_a_pattern_must_match_the_whole_name():
    source = Source(pattern="plant-[ab]|lab")
    assert [source.reads(topic) for topic in ("plant-a", "lab", "plant-a2", "my-lab")] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "url",
    [
        "https://me:hunter2@r:8081",
        "https://me:hunter2/x@r",
        "ftp://me:hunter2@r",
        "me:hunter2@r",
        "http://me:hunter2",
    ],
)
@pytest.mark.parametrize("format", ["avro", "json"])
def test_a_secret_in_a_url_is_never_shown(url, format):
    try:
        source = Source(topic="t", format=format, schema_registry=url)
        shown = repr(source) + source.model_dump_json()
    except ValidationError as error:
        shown = str(error)
    assert "hunter2" not in shown


def test_the_reference_lists_every_format():
    assert all(f"`{name}`" in Source.model_fields["format"].description for name in FORMATS)


def test_start_is_an_end_of_the_topic_or_an_age():
    assert Source(topic="t").start == "earliest"
    assert Source(topic="t", start="latest").start == "latest"
    source = Source(topic="t", start="14d")
    assert source.start.days == 14
    assert source.model_dump()["start"] == "14d"
    with pytest.raises(ValueError, match="not earliest, latest or a duration"):
        Source(topic="t", start="yesterday")
