"""Every format through Kafka, and what depends on the passing of time."""

import json
import time

import pytest

from processor.config.formats import FORMATS
from tests.support.payloads import AVRO_SCHEMAS, DOUBLE, ENCODERS, metric, sparkplug
from tests.support.schema_registry import MockRegistry
from tests.support.signals import START_MS

HOT = {"name": "hot", "detector": {"type": "limits", "high": 90}}


def send(site, topic, messages):
    site.broker.send(topic, [(message.key(), message.value()) for message in messages], partition=0)


def story(site, rule):
    return [(alert.state, alert.series) for alert in site.alerts() if alert.rule == rule]


def test_each_format_reaches_an_alert_and_an_unreachable_registry_only_pauses_its_source(site):
    with MockRegistry(AVRO_SCHEMAS) as registry:
        registry.failure = "hang up"
        sources = []
        for name in ENCODERS:
            entry = FORMATS[name]
            sources.append({"topic": f"{site.name}-{name}", "format": name, "prefix": f"{name}:"})
            sources[-1] |= {"schema_registry": registry.url} if "schema_registry" in entry.needs else {}
            site.broker.create(sources[-1]["topic"])
            send(site, sources[-1]["topic"], ENCODERS[name]([("temp", START_MS, 95.5)]))
        worker = site.start(rules=[HOT], sources=sources).scored(len(ENCODERS) - 1)
        worker.until(lambda: worker.metric("paused_sources") == 1)
        status, text = worker.get("/readyz")
        assert (status, f"'{site.name}-avro' is paused" in text) == (200, True)
        send(site, f"{site.name}-avro", ENCODERS["avro"]([("later", START_MS, 95.5)]))
        registry.failure = None
        assert "paused" not in worker.caught_up().get("/readyz")[1]
        assert (worker.metric("readings_total"), worker.metric("rejected_messages_total")) == (
            len(ENCODERS) + 1,
            0,
        )
        worker.stop()
    found = {(alert.series.partition(":")[0], alert.time_ms, alert.value) for alert in site.alerts()}
    assert found == {(name, START_MS, 95.5) for name in ENCODERS}


@pytest.mark.slow
def test_sparkplug_births_survive_a_move_to_another_worker(site):
    settings = {"rules": [HOT], "sources": [{"topic": site.source, "format": "sparkplug"}]}
    send(site, site.source, [sparkplug("NBIRTH/edge", metric("temp", 7, DOUBLE, START_MS, double=20.0))])
    site.start("a", **settings).scored(1).stop()
    # A tool that copies the topic may drop headers, and anyone may write to it by mistake.
    [birth] = site.broker.read(births := f"{site.name}-births")
    site.broker.send(births, [(birth.key(), birth.value()), (b"stray", b"x")], partition=birth.partition())
    send(site, site.source, [sparkplug("NDATA/edge", metric(alias=7, time=START_MS + 1, double=95.0))])
    site.start("b", **settings).scored(1).stop()
    assert story(site, "hot") == [("raised", "site/edge/temp")]


def test_open_alarms_held_readings_and_silences_survive_a_sigkill(site):
    held = f"{site.name}-held"
    site.broker.create(held)
    settings = {
        "rules": [HOT, {"name": "silent", "match": "dies", "detector": {"type": "stale", "after": "6s"}}],
        "sources": [{"topic": site.source}, {"topic": held, "reorder": "6s"}],
        "kafka": {"session_timeout": "3s"},
    }
    worker = site.start(**settings).caught_up()
    site.send([("open", START_MS, 95), ("dies", START_MS, 0)])
    site.send([("late", START_MS + 2000, 0), ("late", START_MS + 1000, 95)], held)
    worker.scored(4)
    saved = worker.metric("changelog_bytes_total")
    worker.until(
        lambda: worker.metric("changelog_bytes_total") > saved or worker.metric("checkpoint_age_seconds") > 2
    )
    worker.kill()
    site.send([("open", START_MS + 1000, 96), ("open", START_MS + 2000, 0)])
    worker = site.start(**settings)
    worker.until(lambda: len({alert.id for alert in site.alerts()}) == 5)
    worker.stop()
    for series in ("open", "late"):
        assert list(dict.fromkeys(state for state, name in story(site, "hot") if name == series)) == [
            "raised",
            "cleared",
        ]
    assert set(story(site, "silent")) == {("raised", "dies")}


@pytest.mark.slow
def test_a_backlog_is_not_a_silence_and_old_alarms_stay_unpublished(site):
    settings = {
        "rules": [HOT, {"name": "silent", "match": "lives", "detector": {"type": "stale", "after": "3s"}}],
        "alerts": {"max_age": "1h"},
    }
    now = round(1000 * time.time())
    site.send([("lives", now, 0), ("old", START_MS, 95), ("old", START_MS + 1, 0)])
    worker = site.start(**settings).scored(3)
    assert worker.metric("old_alarms_total") == 1
    worker.stop()
    time.sleep(4)  # longer than the rule allows, though the sensor kept sending meanwhile
    site.send([("filler", now, 0)] * 15_000 + [("lives", now + 2000, 0)], key=lambda _: "one partition")
    worker = site.start(**settings)
    worker.until(lambda: story(site, "silent"))
    assert [(alert.rule, alert.onset_ms) for alert in site.alerts()] == [("silent", now + 2000)]


@pytest.mark.slow
def test_a_changed_rule_is_logged_and_cleared_and_an_idle_series_is_forgotten(site):
    site.send([("a", START_MS, 95)])
    site.start(rules=[HOT, {"name": "odd", "detector": "pewma"}]).scored(1).stop()
    rules = [{**HOT, "detector": {"type": "limits", "high": 99}}, {"name": "odd", "detector": "sd-ewma"}]
    worker = site.start(rules=rules, worker={"forget_after": "1s"})
    worker.ready().until(
        lambda: [m for m in site.broker.read(f"{site.name}-state-changelog") if m.value() is None]
    )
    assert story(site, "hot") == [("raised", "a"), ("cleared", "a")]
    assert site.alerts()[-1].reason == "rule_changed"
    assert "rule 'odd' changed" in worker.log
    assert "rule 'hot' changed" not in worker.log  # a new limit restarts nothing


@pytest.mark.slow
def test_history_that_is_dropped_as_late_is_pointed_out_until_that_ends(site):
    def problems():
        return [own for own in json.loads(worker.get("/api/overview")[1])["problems"] if "as late" in own]

    worker = site.start(rules=[HOT]).ready()
    seconds = [second for n in range(50) for second in (9000 + n, *range(5 * n, 5 * n + 5))]
    site.send([("mixed", START_MS + 1000 * second, 1) for second in seconds] + [("fine", START_MS, 1)])
    (problem,) = worker.until(problems)
    assert "1 series are dropped as late: 'mixed'." in problem
    assert "dropped as late: 'mixed'." in worker.log
    site.send([("mixed", START_MS + 1000 * second, 1) for second in range(9050, 9300)])
    worker.until(lambda: not problems())
