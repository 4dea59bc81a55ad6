"""Clients outlast a broker that answers that there are no brokers, as the last one to stop may.

The fault is a race within librdkafka, which the mock makes each client lose about four times in five.
"""

import ctypes
import socket
import socketserver
import threading
import time
import weakref
from contextlib import closing, suppress
from functools import partial

import confluent_kafka
import pytest
from confluent_kafka import TopicPartition

from processor.config.kafka import Kafka
from processor.stream.kafka.clients import client_settings, connect, reader
from processor.stream.kafka.publisher import ProducerRecord, Publisher
from processor.stream.kafka.reader import read_to_end
from processor.stream.kafka.reconnecting import Producer, known_brokers, librdkafka, native_handle
from tests.support.kafka import until

TOPIC, METADATA_REQUEST = "plant", b"\x00\x03"


class Relay(socketserver.BaseRequestHandler):
    """Passes on one request and its answer at a time, and may hang up right behind the metadata."""

    def handle(self):
        with suppress(OSError), socket.create_connection(self.server.broker) as broker:
            while request := self.read_frame(self.request):
                broker.sendall(request)
                self.request.sendall(self.read_frame(broker))
                if self.server.hangs_up and request[4:6] == METADATA_REQUEST:
                    return

    @staticmethod
    def read_frame(connection):
        size = connection.recv(4, socket.MSG_WAITALL)
        return size and size + connection.recv(int.from_bytes(size), socket.MSG_WAITALL)


class MockCluster:
    """librdkafka's own, since a real broker gives that answer only in its last few milliseconds."""

    def __init__(self):
        self._host = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
        librdkafka.rd_kafka_handle_mock_cluster.restype = ctypes.c_void_p
        self._handle = ctypes.c_void_p(librdkafka.rd_kafka_handle_mock_cluster(native_handle(self._host)))
        (broker,) = self._host.list_topics(TOPIC, timeout=30).brokers.values()
        self.kafka = Kafka(brokers=f"{broker.host}:{broker.port}")
        self._relay = relay = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
        relay.broker, relay.hangs_up, relay.daemon_threads = (broker.host, broker.port), False, True
        threading.Thread(target=relay.serve_forever, args=[0.05], daemon=True).start()
        librdkafka.rd_kafka_mock_broker_set_host_port(self._handle, 1, b"127.0.0.1", relay.server_address[1])
        # A long answer, so that the client sees the connection close while it is still reading that.
        librdkafka.rd_kafka_mock_topic_create(self._handle, b"wide", 2000, 1)

    def stop_last_broker(self):
        """It still answers at the configured address, as one that has been started again would."""
        assert librdkafka.rd_kafka_mock_broker_remove_from_metadata(self._handle, 1) == 0
        self._relay.hangs_up = True

    def start_broker(self):
        assert librdkafka.rd_kafka_mock_broker_add(self._handle, 2) == 0
        assert librdkafka.rd_kafka_mock_partition_set_leader(self._handle, TOPIC.encode(), 0, 2) == 0

    def close(self):
        self._relay.shutdown()
        self._relay.server_close()
        self._host.close()


@pytest.fixture
def cluster():
    with closing(MockCluster()) as cluster:
        yield cluster


def asks_and_knows_no_broker(client):
    with suppress(confluent_kafka.KafkaException):
        client.list_topics(timeout=1)
    return not known_brokers(client)


def test_records_sent_while_no_broker_is_named_arrive_once_and_in_order(cluster):
    publisher, admin = Publisher(cluster.kafka), connect(cluster.kafka)
    first = publisher.send(TOPIC, [ProducerRecord(None, b"before", 0)])
    until(lambda: publisher.is_done(first))
    with closing(reader(cluster.kafka, "readers")) as consumer:
        clients = (publisher._producer, consumer, admin)
        until(lambda: all(client.list_topics(timeout=30) and known_brokers(client) for client in clients))
        cluster.stop_last_broker()
        for client in clients:
            until(partial(asks_and_knows_no_broker, client))
        rest = publisher.send(TOPIC, [ProducerRecord(None, value, 0) for value in (b"one", b"two")])
        cluster.start_broker()
        until(lambda: publisher.is_done(rest), 30, "the producer to reconnect")
        deadline = time.monotonic() + 30
        batches = read_to_end(consumer, [TopicPartition(TOPIC, 0, 0)], lambda: time.monotonic() < deadline)
        assert [message.value() for batch in batches for message in batch] == [b"before", b"one", b"two"]
    assert list(admin.list_topics(timeout=30).brokers) == [2]


def test_a_closed_client_is_left_alone_and_a_dropped_one_is_freed(cluster):
    consumer = reader(cluster.kafka, "readers")
    consumer.close()
    consumer.restore_addresses()
    producer = Producer(client_settings(cluster.kafka))
    producer.restore_addresses()
    reference = weakref.ref(producer)
    del producer
    until(lambda: reference() is None, 10)
