import sys
from types import SimpleNamespace

import numpy as np
import pytest

from processor.stream.health import BacklogMonitor, HealthMonitor, WaitingCounter
from tests.support.kafka import until
from tests.support.signals import START_MS


@pytest.fixture
def world():
    world = SimpleNamespace(now=0.0)
    world.health = HealthMonitor(60, lambda: world.now)

    def wait(seconds, each_second=lambda: None):
        for _ in range(seconds):
            world.now += 1
            each_second()
            verdict = world.health.needs_restart()
        return verdict

    world.wait = wait
    return world


def test_a_duty_without_progress_is_named_even_while_others_make_some(world):
    world.health.expect("committing")
    assert world.wait(60, lambda: world.health.beat("reading")) is None
    assert (
        world.wait(1, lambda: world.health.expect("committing")) == "committing has made no progress for 61 s"
    )


def test_a_long_recovery_and_an_idle_topic_are_no_failure(world):
    world.health.expect("reading")
    world.health.release("reading")
    assert world.wait(1000, lambda: world.health.beat("recovering")) is None


def test_an_outage_fails_the_probe_but_ends_the_worker_only_if_it_stays_stuck_afterwards(world):
    world.health.expect("reading")
    assert world.wait(1000, world.health.excuse) is None
    assert world.health.stalled()
    assert world.wait(60) is None
    assert world.wait(1)


@pytest.mark.parametrize(("neighbour_lag", "stalls"), [(0, True), (1, True), (1000, False)])
def test_one_unread_partition_is_a_stall_unless_another_is_working_off_a_backlog(
    world, neighbour_lag, stalls
):
    backlog = BacklogMonitor(world.health, "reading")

    def observe():
        backlog.observe({"unread": 5, "other": world.now}, {"unread": 6, "other": world.now + neighbour_lag})

    assert bool(world.wait(70, observe)) == stalls


def test_a_frozen_process_gets_time_to_recover(world):
    world.health.beat("reading")
    world.now += 1000
    assert world.wait(30) is None


@pytest.mark.parametrize(
    "stuck",
    [
        "DetectAgent.apply",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("Router.route", "App.commit_frames")),
    ],
)
def test_a_worker_that_stops_consuming_or_committing_fails_its_probe_and_exits(site, stuck):
    script = f"""
import asyncio, pathlib, sys
from processor.cli import main
from processor.stream.worker import App, DetectAgent, Router
works = {stuck}
async def maybe(*call):
    if pathlib.Path(sys.argv[-1]).with_name("stuck").exists():
        await asyncio.Event().wait()
    return await works(*call)
{stuck} = maybe
sys.exit(main())
"""
    settings = {"rules": [{"detector": "pewma"}], "worker": {"stall_after": "8s"}}
    worker = site.start(command=[sys.executable, "-c", script], **settings).caught_up()
    worker.config_file.with_name("stuck").touch()
    site.send([("a", START_MS, 1)])
    until(lambda: worker.get("/healthz")[0] == 503)
    assert worker.process.wait(60) == 1
    assert "has made no progress" in worker.log


@pytest.mark.slow
def test_many_series_fitting_their_models_at_once_cost_neither_membership_nor_health(site):
    values = np.random.default_rng(0).standard_normal((220, 1500)).round(3).tolist()
    seconds = [
        [
            {"series": f"tag{i}", "timestamp": START_MS + 1000 * second, "value": value}
            for i, value in enumerate(row)
        ]
        for second, row in enumerate(values)
    ]
    rule = {"detector": {"type": "state-space", "warmup": 200}}
    worker, statuses = site.start(rules=[rule], worker={"stall_after": "20s"}).caught_up(), set()
    for start in range(0, len(seconds), 20):  # in steps, as the embedded broker keeps little
        site.broker.send(site.source, seconds[start : start + 20], partition=0)
        count = 1500 * (start + 20)
        worker.until(
            lambda n=count: statuses.add(worker.get("/healthz")[0]) or worker.metric("readings_total") == n
        )
    worker.until(lambda: worker.metric("series", status="ready") == 1500)
    assert (statuses, worker.metric("rebalances_total")) == ({200}, 1)


def test_a_partition_whose_leader_is_away_still_counts_as_waiting():
    waiting = WaitingCounter()
    assert waiting.count({"a": 5, "b": -1}, {"a": 9, "b": 10}) == 14
    assert waiting.count({"a": 6, "b": 2}, {"a": 9}) == 11
    assert waiting.count({"a": 6}, {}) == 3
