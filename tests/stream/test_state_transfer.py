"""`tocsin state export` and `import`, with real workers on real Kafka."""

import io
import json
import time
from contextlib import closing, redirect_stderr, redirect_stdout

import numpy as np
import pytest

from processor.cli import main
from processor.diagnostics.errors import TocsinError
from processor.engine import Alert
from processor.incidents import Incident
from processor.model.readings import Readings
from processor.stream.transfer.importing import Importer
from tests.faults.harness import Harness
from tests.faults.load import RULES
from tests.support.kafka import until
from tests.support.payloads import DOUBLE, metric, sparkplug
from tests.support.recordings import write_long
from tests.support.releases import release
from tests.support.shared import shared
from tests.support.signals import START_MS
from tests.support.workers import TOCSIN

HOT = {"name": "hot", "match": "*/temp", "detector": {"type": "limits", "high": 90}}
SPIKES = {"name": "spikes", "match": "*/flow", "detector": {"type": "pewma", "warmup": 50, "sigmas": 6}}


def tocsin(site, *words, code=0, **overrides):
    """Returns standard output and standard error."""
    (path := site.folder / f"{site.name}.yaml").write_text(json.dumps(site.config(**overrides)))
    with redirect_stdout(out := io.StringIO()), redirect_stderr(err := io.StringIO()):
        assert main([*map(str, words), "--config", str(path)]) == code, err.getvalue()
    return out.getvalue(), err.getvalue()


def replayed(site, *words, **overrides):
    lines = tocsin(site, "replay", "--json", *words, **overrides)[0].splitlines()
    return {Alert.from_json(line.encode()) for line in lines}


def flow(name, start, end):
    noise = np.random.default_rng(start).normal(20, 1, end - start).tolist()
    return [(name, START_MS + 1000 * second, value) for second, value in enumerate(noise, start)]


def story(site):
    return [(alert.series, alert.state, alert.reason) for alert in site.alerts()]


def latest(site, topic, **wanted):
    """The incidents whose newest records have those members."""
    records = [Incident.from_json(message.value()) for message in site.broker.read(topic)]
    newest = {record.id: record for record in sorted(records, key=lambda record: record.revision)}
    return [each for each in newest.values() if all(getattr(each, k) == v for k, v in wanted.items())]


def changelog(site):
    """By place, since partitions are read in no fixed order."""
    messages = site.broker.read(f"{site.name}-state-changelog")
    return {(own.partition(), own.offset()): (own.key(), own.value()) for own in messages}


@pytest.fixture
def history(real_site, tmp_path):
    rows = [*flow("a/flow", 0, 100), *flow("b/flow", 0, 100)]
    rows += [(f"{asset}/temp", START_MS + 99_000, 95.0) for asset in "ab"]
    state = tmp_path / "history.state"
    replayed(real_site, write_long(tmp_path / "h.csv", rows), "--save-state", state, rules=[HOT, SPIKES])
    return state


def test_an_import_that_is_damaged_cut_short_or_unwanted_does_no_harm(real_site, history, monkeypatch):
    site, damaged = real_site, history.with_name("damaged")
    damaged.write_bytes(history.read_bytes()[:-1])
    assert "cut short" in tocsin(site, "state", "import", damaged, code=2)[1]
    assert "there is no deployment" in tocsin(site, "state", "export", damaged, code=2)[1]

    def cut_short(*arguments, **options):
        yield next(records(*arguments, **options))
        raise TocsinError("Kafka went away")

    records = Importer._records
    with monkeypatch.context() as patch:
        patch.setattr(Importer, "_records", cut_short)
        patch.setattr("processor.stream.transfer.importing._BATCH_BYTES", 1)
        tocsin(site, "state", "import", history, code=1)
    assert "was cut short" in tocsin(site, "state", "export", damaged, code=1)[1]

    said = tocsin(site, "state", "import", history, rules=[HOT, {"name": "other"}])[1]
    assert "lacks these rules of the file, so they go unused: 'spikes'" in said
    assert "start afresh: 'other'" in said
    before = changelog(site)
    assert "add --overwrite" in tocsin(site, "state", "import", history, code=2)[1]
    assert "has no series that --match" in tocsin(site, "state", "import", history, "--match", "z", code=2)[1]
    assert changelog(site) == before
    assert "exported 4 series" in tocsin(site, "state", "export", damaged)[1]


@pytest.mark.slow
def test_of_the_past_only_a_limit_that_is_still_broken_alarms_and_relearn_is_undone(real_site, history):
    site, backup, rules = real_site, history.with_name("backup"), [HOT, SPIKES]
    tocsin(site, "state", "import", history, rules=rules)
    site.send([("a/temp", START_MS + 200_000, 96), ("b/temp", START_MS + 200_000, 20)])
    worker = site.start(rules=rules).caught_up()
    assert "are running" in tocsin(site, "state", "import", history, "--overwrite", code=2)[1]
    tocsin(site, "state", "export", backup)
    tocsin(site, "relearn", "*/flow")
    worker.caught_up().stop()
    assert story(site) == [("a/temp", "raised", None)]

    said = tocsin(site, "state", "import", backup, "--match", "a", "--overwrite", rules=rules)[1]
    assert "imported 2 series" in said
    site.send([(name, START_MS + 300_000, 99) for name in ("a/flow", "b/flow", "a/temp")])
    site.start(rules=rules).caught_up().stop()
    assert sorted(story(site)[1:], key=str) == [
        ("a/flow", "raised", None),
        ("a/temp", "cleared", "operator"),
        ("a/temp", "raised", None),
    ]


@pytest.mark.slow
def test_half_a_real_recording_as_history_and_half_live_give_the_alerts_of_the_whole(real_site, tmp_path):
    run, site = np.load(shared("data/long/logan_river/MainStreet2019.npz")), real_site
    rows, columns = np.nonzero(np.isfinite(run["values"]))
    whole = Readings(
        [f"river/{name}" for name in run["names"]],
        columns,
        run["time"][rows],
        run["values"][rows, columns].astype(float),
    )
    half = len(whole) // 2
    expected = replayed(site, write_long(tmp_path / "whole.csv", whole))
    state = tmp_path / "half.state"
    past = replayed(site, write_long(tmp_path / "half.csv", whole.take(slice(half))), "--save-state", state)
    tocsin(site, "state", "import", state, partitions=3)
    site.send(whole.take(slice(half - 20_000, None)))  # Kafka has some of the history too
    worker = site.start(partitions=3).caught_up()
    until(lambda: set(site.alerts()) >= expected - past, 30)
    assert (worker.metric("duplicate_readings_total"), worker.metric("late_readings_total")) == (20_000, 0)
    worker.stop()
    print(f"{len(whole):,} readings: {len(past)} alerts of history, {len(site.alerts())} live")
    assert set(site.alerts()) == expected - past
    assert past < expected
    assert {alert.rule for alert in site.alerts()} >= {"auto", "joint"}


@pytest.mark.slow
def test_on_a_topic_with_other_offsets_it_carries_on_with_sparkplugs_aliases(real_site, tmp_path):
    site, state = real_site, tmp_path / "state"
    settings = {"rules": [HOT], "sources": [{"topic": site.source, "format": "sparkplug", "start": "latest"}]}

    def send(*messages):
        site.broker.send(site.source, [(own.key(), own.value()) for own in messages], partition=0)

    def data(second, value):
        return sparkplug("NDATA/edge", metric(alias=7, time=START_MS + 1000 * second, double=value))

    worker = site.start(**settings).ready()
    send(sparkplug("NBIRTH/edge", metric("temp", 7, DOUBLE, START_MS, double=20.0)))
    send(*(data(second, 95.0 * (second > 90)) for second in range(1, 100)))
    worker.scored(100).stop()
    tocsin(site, "state", "export", state, **settings)

    admin = site.broker.admin()
    admin.delete_topics([site.source])[site.source].result()
    until(lambda: site.source not in admin.list_topics(timeout=10).topics)
    site.broker.create(site.source, 2)
    send(*(data(second, 95.0 * (90 < second < 105)) for second in range(80, 110)))
    site.name += "-moved"
    assert "found by time" in tocsin(site, "state", "import", state, **settings)[1]
    site.start("b", **settings).scored(30).stop()
    raised, cleared = site.alerts()
    assert (cleared.alarm, cleared.time_ms) == (raised.alarm, START_MS + 105_000)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("writer", [None, "a0b6098"], ids=["this release", "a0b6098"])
def test_under_load_four_partitions_become_twelve(real_broker, writer, tmp_path):
    rules = "charts" if writer else "both"  # the default detectors have changed since that release
    harness = Harness(real_broker, tmp_path, seed=0, rules=rules)
    site, load, state = harness.site, harness.load, tmp_path / "state"
    topic = f"{site.name}-incidents"
    door = {"name": "door", "match": "door*", "detector": {"type": "limits", "high": 0}}
    old = {
        "rules": [*RULES[rules], door],
        "sources": [{"topic": harness.source}, {"topic": site.source}],
        "incidents": {"topic": topic, "gather": "1s"},
    }
    with closing(site):
        worker = site.start("a", release(writer) if writer else TOCSIN, **old)
        worker.until(lambda: worker.get("/readyz")[0] == 200, 600)
        site.send([("door1", time.time() * 1000, 1)])
        (incident,) = worker.until(lambda: latest(site, topic, state="open"))
        tocsin(site, "ack", incident.id, "--who", "night shift", **old)
        tocsin(site, "shelve", "door2", "--for", "1h", "--reason", "new hinge", **old)
        with harness.streaming():
            worker.scored(20_000)
            tocsin(site, "state", "export", state, **old)
            worker.kill()
            site.name, new = f"{site.name}-12", old | {"partitions": 12}
            tocsin(site, "state", "import", state, **new)
            worker = site.start("b", **new).scored(20_000)
        harness.workers = {"b": worker}
        harness.settle()
        assert worker.metric("partitions") == 12
        site.send([("door1", time.time() * 1000, 0), ("door2", time.time() * 1000, 1)])
        (ended,) = worker.until(lambda: latest(site, topic, id=incident.id, open_alarms=0))
        (shelved,) = worker.until(lambda: latest(site, topic, held="shelved"))
        worker.stop()

    assert (ended.acknowledged.who, shelved.first_out.series) == ("night shift", "door2")
    published = [alert for alert in site.alerts() if alert.rule != "door"]
    print(
        f"{load.sent:,} readings, {len(load.alerts)} alerts, {len(published) - len(set(published))} repeated"
    )
    assert set(published) == load.alerts != set()
    saved = {key: own for key, own in harness.saved_states().items() if not key.startswith("door")}
    assert saved == load.states()
