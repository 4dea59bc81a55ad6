"""The faults. Each takes the harness with worker `a` running, and leaves it so."""

import resource
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from tests.faults.harness import SESSION_SECONDS
from tests.faults.rigged import STEPS
from tests.support.cluster import CONTROLLER, NODES, OUTAGES
from tests.support.kafka import until


def _working(harness, label="a"):
    """The worker, once it is scoring the load."""
    worker = harness.workers[label].ready()
    worker.scored(worker.metric("readings_total") + 1)
    harness.pause()
    return worker


def _keep(harness, worker):
    pass


def _lose(harness, worker):
    shutil.rmtree(worker.state_dir)


def _corrupt(harness, worker):
    files = [path for path in sorted(worker.state_dir.rglob("*")) if path.is_file() and path.stat().st_size]
    for path in harness.random.sample(files, len(files) // 3):
        content = bytearray(path.read_bytes())
        start = harness.random.randrange(len(content))
        content[start : start + 40] = harness.random.randbytes(40)
        path.write_bytes(content)


def kill(harness, folder=_keep):
    with harness.streaming():
        worker = _working(harness)
        worker.kill()
        folder(harness, worker)
        harness.start()


def kill_at(step, harness):
    with harness.streaming():
        worker = _working(harness)
        worker.config_file.with_name("trap").write_text(step)
        assert harness.wait_for_death(worker) == -signal.SIGKILL, worker.log
        harness.random.choice([_keep, _lose])(harness, worker)
        harness.start()


def stale_folder(harness):
    with harness.streaming():
        worker = _working(harness)
        worker.stop()
        old = shutil.copytree(worker.state_dir, worker.state_dir.with_name("old"))
        harness.start()
        _working(harness).kill()
        shutil.rmtree(worker.state_dir)
        old.rename(worker.state_dir)
        harness.start()


def _scale_out(harness, labels):
    for label in labels:
        harness.start(label)
    for label in labels:
        _working(harness, label)


def one_to_three_and_back(harness):
    with harness.streaming():
        _scale_out(harness, "bc")
        harness.workers.pop("b").stop()
        harness.pause()
        harness.workers.pop("c").kill()


def freeze(harness):
    with harness.streaming():
        _scale_out(harness, "b")
        frozen, other = _working(harness), harness.workers["b"]
        frozen.process.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS)
        other.until(lambda: other.metric("partitions") == 4)
        _working(harness, "b")
        frozen.process.send_signal(signal.SIGCONT)
        other.until(lambda: other.metric("partitions") == 2)
        _working(harness)
        harness.workers.pop("b").stop()


def restart_broker(harness):
    with harness.streaming():
        _working(harness)
        harness.broker.stop()
        time.sleep(harness.random.uniform(0, 2 * SESSION_SECONDS))
        harness.broker.start()
        # A later fault would hide a client that never reconnected, by starting the worker again.
        worker, back = _working(harness).caught_up(), time.monotonic()
        worker.until(lambda: worker.metric("checkpoint_age_seconds") < time.monotonic() - back - 1)


def _configure(harness, topic, setting, value):
    entry = ConfigEntry(setting, str(value), incremental_operation=AlterConfigOpType.SET)
    admin = harness.broker.admin()
    (done,) = admin.incremental_alter_configs(
        [ConfigResource("topic", topic, incremental_configs=[entry])]
    ).values()
    done.result()


def refuse_writes(suffix, harness):
    topic = f"{harness.site.name}-{suffix}"
    with harness.streaming():
        worker = _working(harness)
        _configure(harness, topic, "max.message.bytes", 1)
        assert harness.wait_for_death(worker) == 1
        assert f"refused a write to topic {topic!r}" in worker.log.splitlines()[-1], worker.log
        _configure(harness, topic, "max.message.bytes", 2**20)
        harness.start()


def full_disk(harness):
    """No file of the worker's may grow past a size that only its log stays under."""
    with harness.streaming():
        worker = _working(harness)
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (len(worker.log) + 200_000,) * 2)
        assert harness.wait_for_death(worker) == 1
        assert "cannot use the state in" in worker.log.splitlines()[-1], worker.log
        harness.start()


def aborted_transaction(harness):
    with harness.streaming():
        _working(harness)
    harness.load.transact(harness.load.poison(), commit=False)


def compacted_source(harness):
    """While the worker is down, poison is written and then compacted away."""
    load = harness.load
    harness.workers["a"].ready().stop()
    load.transact(load.poison(key="obsolete"), commit=True)
    load.transact([("obsolete", None, partition) for partition in range(load.partitions)], commit=True)
    with harness.streaming():
        until(
            lambda: not any(m.key() == b"obsolete" and m.value() for m in harness.broker.read(harness.source))
        )
        harness.start()


def expired_source(harness):
    """While the worker is down, poison is written and then expires."""
    harness.settle()
    harness.workers["a"].stop()
    harness.load.transact(harness.load.poison(), commit=True)
    admin, partitions = harness.broker.admin(), range(harness.load.partitions)
    _configure(harness, harness.source, "cleanup.policy", "compact,delete")
    for done in admin.delete_records(
        [TopicPartition(harness.source, i, OFFSET_END) for i in partitions]
    ).values():
        done.result()
    with harness.streaming():
        worker = harness.start()
        worker.until(lambda: worker.metric("expired_messages_total", stage="sources"))


def recreated_source(harness):
    harness.settle()
    admin = harness.broker.admin()
    admin.delete_topics([harness.source])[harness.source].result()
    until(lambda: harness.source not in admin.list_topics(timeout=10).topics)
    harness.create_source()
    with harness.streaming():
        _working(harness)


def more_source_partitions(harness):
    harness.settle()  # series are about to move, and must not overtake their own readings
    admin, count = harness.broker.admin(), harness.load.partitions + 1
    admin.create_partitions([NewPartitions(harness.source, count)])[harness.source].result()
    until(lambda: len(admin.list_topics(timeout=10).topics[harness.source].partitions) == count)
    harness.load.reconnect(count)
    with harness.streaming():
        _working(harness)


def lost_internal_topic(suffix, harness):
    """The state folder is all that is left of the topic, so the disk is ahead of it."""
    harness.settle()
    harness.workers["a"].stop()
    admin, topic = harness.broker.admin(), f"{harness.site.name}-{suffix}"
    admin.delete_topics([topic])[topic].result()
    until(lambda: topic not in admin.list_topics(timeout=10).topics)
    with harness.streaming():
        harness.start().ready()


def broker_outage(kind, harness):
    """One broker of three, until the worker has caught up without it."""
    with harness.streaming():
        _working(harness)
        with harness.broker.outage(harness.random.choice(NODES), kind):
            _working(harness).caught_up()


def controller_outage(harness):
    with harness.streaming(), harness.broker.outage(CONTROLLER, "killed"):
        _working(harness).caught_up()


def during_outage(kind, fault, harness):
    """Two at once: a broker goes at a random moment of a worker's fault, and stays away to its end."""
    node, delay = harness.random.choice(NODES), harness.random.uniform(0.5, 4)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(fault, harness)
        time.sleep(delay)
        with harness.broker.outage(node, kind):
            running.result()
            harness.settle()


FAULTS = {
    "SIGKILL, folder kept": kill,
    "SIGKILL, folder lost": partial(kill, folder=_lose),
    "SIGKILL, folder corrupt": partial(kill, folder=_corrupt),
    "SIGKILL, folder stale": stale_folder,
    **{f"SIGKILL with {step}": partial(kill_at, step) for step in STEPS},
    "one worker to three and back": one_to_three_and_back,
    "worker frozen past its session": freeze,
    "every broker restarted": restart_broker,
    "alert write refused": partial(refuse_writes, "out"),
    "changelog write refused": partial(refuse_writes, "state-changelog"),
    "frame write refused": partial(refuse_writes, "frames"),
    "disk full": full_disk,
    "transaction aborted": aborted_transaction,
    "source compacted": compacted_source,
    "source expired": expired_source,
    "source re-created": recreated_source,
    "source given more partitions": more_source_partitions,
    "changelog deleted": partial(lost_internal_topic, "state-changelog"),
    "frames topic deleted": partial(lost_internal_topic, "frames"),
}
CLUSTER_FAULTS = {
    **{f"one broker {kind}": partial(broker_outage, kind) for kind in OUTAGES},
    "controller killed": controller_outage,
}
# The others change topics, which the harness itself could not be sure to do during an outage.
WORKER_FAULTS = [name for name in FAULTS if "SIGKILL" in name or "worker" in name or name == "disk full"]
PAIRS = {
    f"{name} + one broker {kind}": partial(during_outage, kind, FAULTS[name])
    for name in WORKER_FAULTS
    for kind in OUTAGES
}
EVERY_FAULT = FAULTS | CLUSTER_FAULTS | PAIRS
