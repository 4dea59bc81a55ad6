"""Three brokers and a controller of their own, on loopback. Failures are noticed at Kafka's default pace."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import KafkaException

from tests.support.kafka import (
    JARS,
    QUICK_START,
    SMALL_AND_QUICK,
    Broker,
    Server,
    free_port,
    java_command,
    new_cluster_id,
    until,
)

NODES, CONTROLLER = (1, 2, 3), 9
OUTAGES = ("killed", "frozen", "restarted")


class Cluster(Broker):
    def __init__(self, folder, properties=None, jars=(JARS,)):
        self.addresses = {node: f"127.0.0.1:{free_port()}" for node in NODES}
        super().__init__(",".join(self.addresses.values()))
        controller, cluster_id = f"127.0.0.1:{free_port()}", new_cluster_id()
        java = java_command((*QUICK_START, "-Xms64m", "-Xmx400m"), jars)
        shared = SMALL_AND_QUICK | {
            "controller.quorum.voters": f"{CONTROLLER}@{controller}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "default.replication.factor": 3,
            # So that every broker coordinates some group, and gets its partitions back soon after an outage.
            "offsets.topic.num.partitions": 3,
            "leader.imbalance.check.interval.seconds": 5,
            "num.io.threads": 3,
            "num.network.threads": 2,
            **(properties or {}),
        }
        roles = {node: ("broker", f"PLAINTEXT://{address}") for node, address in self.addresses.items()}
        self.servers = {
            node: Server(
                Path(folder, str(node)),
                shared | {"node.id": node, "process.roles": role, "listeners": listener},
                cluster_id,
                java,
            )
            for node, (role, listener) in {
                CONTROLLER: ("controller", f"CONTROLLER://{controller}"),
                **roles,
            }.items()
        }

    def __enter__(self):
        try:
            with ThreadPoolExecutor() as threads:
                list(threads.map(Server.launch, self.servers.values()))
            for node in NODES:
                self.servers[node].wait_for(self.addresses[node])
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for server in self.servers.values():
            server.destroy()

    def stop(self):
        with ThreadPoolExecutor() as threads:
            list(threads.map(Server.stop, [self.servers[node] for node in NODES]))

    def start(self):
        for node in NODES:
            self.servers[node].launch()
        for node in NODES:
            self.servers[node].wait_for(self.addresses[node])
        self.wait_until(self.is_whole, "every replica to be in sync")

    @contextmanager
    def outage(self, node, kind):
        """The broker is away for as long as the block runs, and is in sync again when this returns."""
        server = self.servers[node]
        {"killed": server.kill, "restarted": server.stop}.get(
            kind, lambda: server.process.send_signal(signal.SIGSTOP)
        )()
        try:
            yield
        finally:
            if kind == "frozen":
                server.process.send_signal(signal.SIGCONT)
            else:
                server.launch()
        server.wait_for(self.addresses.get(node, self.addresses[1]))
        self.wait_until(self.is_whole, "every replica to be in sync")

    def wait_until(self, condition, what):
        """`condition` is given the cluster's metadata."""
        admin = self.admin()

        def holds():
            try:
                return condition(admin.list_topics(timeout=2))
            except KafkaException:
                return False

        until(holds, 180, what)

    @staticmethod
    def is_whole(metadata):
        partitions = [p for topic in metadata.topics.values() for p in topic.partitions.values()]
        return len(metadata.brokers) == len(NODES) and all(len(p.isrs) == len(p.replicas) for p in partitions)
