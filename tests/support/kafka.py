"""Apache Kafka in KRaft mode on loopback, from its Maven artefacts, and small client helpers."""

import base64
import fcntl
import json
import shutil
import socket
import subprocess
import time
import uuid
from contextlib import closing
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from processor.config.kafka import Kafka
from processor.stream.kafka.clients import connect, read_to_end, reader
from processor.stream.kafka.creation import Topic, create_topics
from processor.stream.kafka.topics import ensure_topic

ROOT = Path(__file__).resolve().parents[2]
JARS = ROOT / "build" / "kafka"
QUICK_START = ("-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
_CLASSES = ("-cp", f"{JARS}/*", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
JAVA = ["java", *QUICK_START, *_CLASSES]


def why_no_kafka():
    """None if a real broker can be started here; it fetches the jars the first time."""
    if not shutil.which("java"):
        return "Java is not installed"
    JARS.mkdir(parents=True, exist_ok=True)
    with (JARS / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (JARS / ".complete").exists():
            return None
        if not shutil.which("mvn"):
            return "Maven is not installed"
        fetch = ["mvn", "-q", "-B", "-f", ROOT / "tests/kafka/pom.xml", "dependency:copy-dependencies"]
        result = subprocess.run([*fetch, f"-DoutputDirectory={JARS}"], capture_output=True, text=True)
        if result.returncode:
            return f"Maven could not fetch Kafka: {result.stdout[-300:]}"
        (JARS / ".complete").touch()
    return None


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition, seconds=90, what="the condition"):
    """Poll until the condition is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return value


class Broker:
    """What tests do to any broker, real or embedded."""

    def __init__(self, address):
        self.address = address
        self.kafka = Kafka(brokers=address)

    def admin(self):
        return connect(self.kafka)

    def create(self, topic, partitions=None, **settings):
        """Underscores in settings stand for dots. The embedded broker takes only a name."""
        if partitions is None:
            ensure_topic(self.admin(), self.kafka, topic)
        else:
            settings = {name.replace("_", "."): str(value) for name, value in settings.items()}
            create_topics(self.admin(), self.kafka, [Topic(topic, partitions, settings)])

    def send(self, topic, messages, **options):
        """Each message is a value or a (key, value) pair; dicts and lists go as JSON."""
        errors = []
        settings = {"bootstrap.servers": self.address, "enable.idempotence": True, "log_level": 0}
        producer = Producer(settings | {"queue.buffering.max.messages": 0, "message.max.bytes": 2**25})
        for message in messages:
            key, value = message if isinstance(message, tuple) else (None, message)
            value = json.dumps(value) if isinstance(value, dict | list) else value
            producer.produce(
                topic, value, key, on_delivery=lambda error, _: error and errors.append(error), **options
            )
        assert (producer.flush(60), errors) == (0, [])

    def read(self, topic):
        """Every message in the topic now."""
        with closing(reader(self.kafka, "tests")) as consumer:
            partitions = consumer.list_topics(topic, timeout=30).topics[topic].partitions
            starts = [TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions]
            return [message for batch in read_to_end(consumer, starts, lambda: True) for message in batch]


class RealBroker(Broker):
    def __init__(self, folder, properties=None, listeners=None, jvm_flags=QUICK_START):
        """`listeners` maps the names of more listeners to their security protocols; see `ports`."""
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.ports = {name: free_port() for name in protocols}
        super().__init__(f"127.0.0.1:{self.ports['PLAINTEXT']}")
        self.folder, self.process = Path(folder), None
        self._java = ["java", *jvm_flags, *_CLASSES]
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{self.ports['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in self.ports.items()),
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 2**24,
            "log.index.size.max.bytes": 2**20,
            **(properties or {}),
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        self._config = self.folder / "server.properties"
        self._config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        cluster_id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        storage = [*JAVA, "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", self._config]
        subprocess.run(storage, check=True, capture_output=True)

    def start(self):
        with (self.folder / "broker.log").open("ab") as log:
            command = [*self._java, "kafka.Kafka", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        admin = AdminClient(
            {"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 200}
        )

        def answers():
            assert self.process.poll() is None, (self.folder / "broker.log").read_text()
            try:
                return admin.list_topics(timeout=1).brokers
            except KafkaException:
                return False

        until(answers, what="the broker to start")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        shutil.rmtree(self.folder / "data")
