"""confluent-kafka's clients, with a workaround that depends on the insides of its version 2.16.

The last broker to stop may answer that there are no brokers, and hang up. librdkafka 2.16 may then drop all
that it knows without going back to the configured addresses, and never connect again. Only its C API can
give those back to a client, which so keeps its queued records, its sequence numbers and its offsets.
Neither `metadata.recovery.strategy: none` nor a short `metadata.recovery.rebootstrap.trigger.ms` prevents it.
"""

import ctypes
import threading
import time
from typing import Any
from weakref import WeakSet

import confluent_kafka
from confluent_kafka import admin, cimpl

_CHECK_SECONDS = 2.0
librdkafka = ctypes.CDLL(cimpl.__file__)
librdkafka.rd_kafka_brokers_learned_ids.restype = ctypes.POINTER(ctypes.c_int32)
_open: WeakSet["_Reconnecting"] = WeakSet()
_lock = threading.RLock()  # the garbage collector may close a client in a thread that holds it
_checker: threading.Thread | None = None


def native_handle(client: object) -> ctypes.c_void_p:
    """Its `rd_kafka_t *`, which is the first field after the object's header."""
    return ctypes.c_void_p.from_address(id(client) + object.__basicsize__)


def known_brokers(client: object) -> int:
    """How many the cluster has named to it. The configured addresses do not count."""
    count, handle = ctypes.c_size_t(), native_handle(client)
    librdkafka.rd_kafka_mem_free(handle, librdkafka.rd_kafka_brokers_learned_ids(handle, ctypes.byref(count)))
    return count.value


class _Reconnecting:
    def __init__(self, settings: dict[str, Any]) -> None:
        global _checker
        super().__init__(settings)  # type: ignore[call-arg]
        self._addresses = settings["bootstrap.servers"].encode()
        self._checks_without_brokers = 0
        with _lock:
            _open.add(self)
            if _checker is None:
                _checker = threading.Thread(target=_check_for_ever, name="reconnect", daemon=True)
                _checker.start()

    def close(self) -> Any:
        with _lock:  # closing frees the handle, so no check may be using it
            _open.discard(self)
        return super().close()  # type: ignore[misc]

    def restore_addresses(self) -> None:
        """If it knows no broker. Ever more rarely in an outage, as librdkafka keeps each list it is given."""
        with _lock:
            if self in _open:
                self._checks_without_brokers = 0 if known_brokers(self) else self._checks_without_brokers + 1
                if self._checks_without_brokers.bit_count() == 1:
                    librdkafka.rd_kafka_brokers_add(native_handle(self), self._addresses)


class Producer(_Reconnecting, confluent_kafka.Producer):
    """A producer that outlasts a restart of every broker."""


class Consumer(_Reconnecting, confluent_kafka.Consumer):
    """A consumer that outlasts a restart of every broker."""


class AdminClient(_Reconnecting, admin.AdminClient):
    """An admin client that outlasts a restart of every broker."""


def _check_for_ever() -> None:
    while True:
        time.sleep(_CHECK_SECONDS)
        _check()


def _check() -> None:
    """A function of its own, so that no client is kept alive between checks."""
    with _lock:
        clients = list(_open)
    for client in clients:
        client.restore_addresses()
