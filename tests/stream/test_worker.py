"""The worker end to end, on Apache Kafka where it can run."""

import json
import random
import shutil
import signal
import socket

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import detectors
from detectors.registry import algorithm_class
from processor.cli import main
from processor.config import Rule
from processor.engine import Alert, Engine
from processor.model.readings import Readings
from processor.stream.kafka import clients
from tests.support.kafka import RealBroker, free_port, until
from tests.support.shared import shared
from tests.support.signals import START_MS, faulty_series
from tests.support.workers import tocsin

PEWMA = {"type": "pewma", "warmup": 30, "sigmas": 3.5}
SPIKES = {"name": "spikes", "detector": PEWMA, "debounce": 20}


def noisy(names, count, seed=0):
    values = np.random.default_rng(seed).standard_t(3, (count, len(names))).round(3).tolist()
    return [
        (name, START_MS + 1000 * i, row[j]) for i, row in enumerate(values) for j, name in enumerate(names)
    ]


def undisturbed(rules, readings):
    return set(Engine([Rule(**rule) for rule in rules]).process(Readings.of(readings)).alerts)


@pytest.mark.slow
def test_a_fed_file_gives_the_librarys_alerts_on_kafka_and_in_the_demo(real_site):
    path = shared("data/nab/data/realKnownCause/machine_temperature_system_failure.csv")
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    kept = detectors.reduce_anomalies(detectors.detect("pewma", values, warmup=30, sigmas=3.5).anomaly, 20)
    worker = real_site.start(rules=[SPIKES])
    assert tocsin("feed", path, "--config", worker.config_file).returncode == 0
    worker.scored(len(values)).stop()
    printed = tocsin("alerts", "--config", worker.config_file, "--json", "--no-follow").stdout
    alerts = [Alert.from_json(line) for line in printed.splitlines()]
    assert [alert.value for alert in alerts if alert.state == "raised"] == values[kept].tolist()
    assert kept.sum() > 10
    assert tocsin("demo", path, "--config", worker.config_file, "--json").stdout == printed


def test_interleaved_series_under_foreign_keys_get_the_alerts_they_get_alone(site):
    other = f"{site.name}-other"
    site.broker.create(other)
    names = [f"line{i % 7}/tag{i}" for i in range(300)]
    readings = noisy(names, 100)
    for topic, half in [(site.source, names[::2]), (other, names[1::2])]:
        site.send([row for row in readings if row[0] in set(half)], topic, key=lambda name: name[:5])
    site.start(
        rules=[SPIKES], sources=[{"topic": site.source}, {"pattern": f"{site.name}-o.*"}]
    ).caught_up().stop()
    alone = set().union(*(undisturbed([SPIKES], readings[i :: len(names)]) for i in range(len(names))))
    assert sorted(site.alerts(), key=lambda alert: alert.id) == sorted(alone, key=lambda alert: alert.id)
    assert len(alone) > 100
    assert all(
        message.key().decode() == json.loads(message.value())["series"]
        for message in site.broker.read(site.alerts_topic)
    )


def test_restarts_with_and_without_the_state_folder_repeat_and_miss_nothing(site):
    if isinstance(site.broker, RealBroker):  # as a cluster that compresses every topic would have it
        site.broker.create(f"{site.name}-frames", 4, compression_type="zstd")
    readings = noisy([f"s{i}" for i in range(40)], 300)
    changed = {**SPIKES, "severity": "medium", "match": ["s*", "t*"]}
    for part, keeps_folder in [(readings[:4000], True), (readings[4000:8000], False)]:
        site.send(part)
        worker = site.start(rules=[SPIKES]).scored(1)
        worker.stop()
        if not keeps_folder:
            shutil.rmtree(worker.state_dir)
    site.send(readings[8000:])
    worker = site.start(rules=[changed]).caught_up()
    worker.stop()
    alerts = site.alerts()
    assert set(alerts) == undisturbed([SPIKES], readings)
    assert len(alerts) == len(set(alerts)) > 40
    assert "changed" not in worker.log


def test_replay_and_the_worker_agree_for_every_detector(site, tmp_path):
    rules = [
        {"name": kind, "detector": {"type": kind, **algorithm_class(kind).example}, "debounce": 10}
        for kind in detectors.types()
    ]
    file = tmp_path / "plant.csv"
    rows = sorted(
        (t, f"s{seed}", v) for seed in (0, 1) for t, v in zip(*map(list, faulty_series(seed)), strict=True)
    )
    file.write_text("timestamp,tag,value\n" + "".join(f"{t},{name},{v:.17g}\n" for t, name, v in rows))
    config = tmp_path / "all.yaml"
    config.write_text(json.dumps(site.config(rules=rules)))
    replayed = tocsin("replay", file, "--config", config, "--json").stdout.splitlines()
    assert main(["feed", str(file), "--config", str(config)]) == 0
    site.start(rules=rules).caught_up().stop()
    assert sorted(alert.to_json().decode() for alert in site.alerts()) == sorted(replayed)
    assert {json.loads(line)["rule"] for line in replayed} == set(detectors.types())


def test_bad_messages_become_dead_letters_and_everything_is_counted(site):
    garbage = [(b"key", random.Random(i).randbytes(50) + b"{") for i in range(200)]
    site.broker.send(site.source, garbage, partition=0, headers=[("from", b"gateway")])
    site.broker.send(site.source, [{"series": "a", "timestamp": START_MS, "value": "n/a"}], partition=0)
    site.send(
        [("a", START_MS + 1000 * i, value) for i, value in enumerate([0, 1, 0, 1, 50, 0, 900])],
        key=lambda _: "k",
    )
    site.send(
        [("a", START_MS, 0), ("b", START_MS, 0), ("c", START_MS, 0), ("x", START_MS, 0)], key=lambda _: "k"
    )
    rule = {"name": "r", "match": "[abc]", "detector": {"type": "pewma", "warmup": 4}}
    worker = site.start(rules=[rule]).caught_up()
    worker.until(lambda: worker.metric("series") == 4 and worker.metric("alerts_total"))
    counts = {
        "messages_total": 212,
        "rejected_messages_total": 200,
        "skipped_values_total": 1,
        "readings_total": 11,
        "out_of_order_readings_total": 1,
        "alerts_total": 1,
        "alert_delay_seconds_count": 1,
        "suppressed_flags_total": 1,
        "open_alarms": 1,
    }
    assert {name: worker.metric(name) for name in counts} == counts
    assert [worker.metric("series", status=status) for status in ("unwatched", "warming", "ready")] == [
        1,
        2,
        1,
    ]
    assert all(
        family.name.startswith("tocsin_")
        for family in text_string_to_metric_families(worker.get("/metrics")[1])
    )
    assert (worker.get("/healthz"), worker.get("/table/")[0]) == ((200, "ok\n"), 404)
    assert worker.log.count("rejected a message") == 1

    letters = sorted(
        site.broker.read(f"{site.name}-dead-letters"), key=lambda m: int(dict(m.headers())["tocsin.offset"])
    )
    assert [(letter.key(), letter.value()) for letter in letters] == garbage
    headers = dict(letters[7].headers())
    assert headers.pop("tocsin.reason")
    assert headers == {
        "from": b"gateway",
        "tocsin.topic": site.source.encode(),
        "tocsin.partition": b"0",
        "tocsin.offset": b"7",
    }


def test_a_message_too_large_for_the_dead_letter_topic_is_cut_short_and_stops_nothing(real_site):
    real_site.broker.create(f"{real_site.name}-dead-letters", 1, max_message_bytes=100_000)
    real_site.broker.send(real_site.source, [b"{", b"x" * 500_000, b"["])
    real_site.start(rules=[SPIKES]).caught_up().stop()
    letters = real_site.broker.read(f"{real_site.name}-dead-letters")
    found = {(letter.value()[:1], "tocsin.truncated" in dict(letter.headers())) for letter in letters}
    assert found == {(b"{", False), (b"x", True), (b"[", False)}


@pytest.mark.parametrize("command", ["run", "check", "feed", "alerts"])
@pytest.mark.slow
def test_an_unreachable_broker_gives_one_clear_message(command, tmp_path):
    address, config, file = f"127.0.0.1:{free_port()}", tmp_path / "c.yaml", tmp_path / "f.csv"
    config.write_text(
        json.dumps({"kafka": {"brokers": address}, "sources": [{"topic": "t"}], "http": {"port": 0}})
    )
    file.write_text("value\n1\n")
    arguments = {"run": [config], "check": [config, "--connect"], "feed": [file, "--config", config]}
    impatient = (
        f"import sys, {clients.__name__} as c, processor.cli as t; c._CONNECT_SECONDS = 0; sys.exit(t.main())"
    )
    result = tocsin(command, *arguments.get(command, ["--brokers", address]), script=impatient)
    (line,) = result.stderr.splitlines()
    assert f"cannot reach Kafka at {address}" in line
    assert "Connection refused" in line
    assert result.returncode == 1


def test_a_port_in_use_gives_one_clear_message(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        worker = site.start(rules=[SPIKES], http={"port": taken.getsockname()[1]})
        assert worker.process.wait(60) == 1
    (line,) = worker.log.splitlines()
    assert "the port is in use" in line


def test_a_missing_topic_gives_one_clear_message(real_site):
    worker = real_site.start(
        rules=[SPIKES], sources=[{"topic": "typo"}], kafka={"create_topics": False}, log={"format": "json"}
    )
    assert worker.process.wait(60) == 2
    assert json.loads(worker.log)["message"].startswith("source topic 'typo' does not exist")


@pytest.mark.slow
def test_a_frames_topic_recreated_under_a_running_worker_ends_it_and_the_next_start_carries_on(real_site):
    readings, frames = noisy(["a", "b"], 600), f"{real_site.name}-frames"
    real_site.send(readings[:600])
    worker = real_site.start(rules=[SPIKES]).caught_up()
    worker.until(lambda: worker.metric("checkpoint_age_seconds") > 4)
    worker.process.send_signal(signal.SIGSTOP)
    admin = real_site.broker.admin()
    admin.delete_topics([frames])[frames].result()
    until(lambda: frames not in admin.list_topics(timeout=10).topics)
    real_site.broker.create(frames, 4)
    worker.process.send_signal(signal.SIGCONT)
    # If a rebalance comes first, the worker opens its partitions again by itself and need not end.
    until(lambda: worker.process.poll() is not None or worker.log.count("frames topic was re-created") == 4)
    if worker.process.poll() is None:
        worker.ready().stop()
    else:
        assert worker.process.returncode == 1
        assert frames in worker.log.splitlines()[-1]
    real_site.send(readings[600:])
    real_site.start(rules=[SPIKES]).caught_up().stop()
    assert set(real_site.alerts()) == undisturbed([SPIKES], readings)
