import struct

import pytest
import rocksdict

from detectors import StateError
from processor.stream.detecting.store import LEDGER_KEY, StateStore, StateStoreError, rocksdb_options


def record(position, version=1):
    return struct.pack("<Bq", version, position)


@pytest.fixture
def reopen(tmp_path):
    opened = []

    def reopen(close=True):
        if opened and close:
            opened.pop().close()
        opened.append(StateStore(tmp_path / "db", rocksdb_options(rocksdict.Cache(2**20), 2**20)))
        return opened[-1]

    yield reopen
    for store in opened:
        store.close()


def test_records_and_the_bookmark_outlive_the_process_and_the_lock_does_not(reopen):
    store = reopen()
    store.align("id", 0)
    store.write(
        [(b"a", record(1)), ("ÿ".encode(), record(2)), (b"gone", record(3)), (LEDGER_KEY, record(3))], 4
    )
    store.write([(b"gone", None)], 5)
    with pytest.raises(StateStoreError) as caught:
        reopen(close=False)
    assert (caught.value.locked, caught.value.damaged) == (True, False)
    store = reopen()
    assert (dict(store.scan()), store.ledger()) == ({"a": record(1), "ÿ": record(2)}, record(3))
    assert (store.topic_id, store.next_offset) == ("id", 5)


def test_a_deposed_workers_record_loses_and_is_remembered_until_the_changelog_is_mended(reopen):
    store = reopen()
    store.restore([(b"a", record(5))], 1)
    store.restore([(b"a", record(9)), (b"a", record(7))], 3)
    assert (store.get(["a"]), store.diverged) == ([record(9)], True)
    assert reopen().next_offset == 1


@pytest.mark.parametrize(("topic_id", "end", "ahead"), [("id", 9, False), ("id", 8, True), ("new", 50, True)])
def test_a_disk_ahead_of_the_changelog_is_kept_and_marked(reopen, topic_id, end, ahead):
    store = reopen()
    store.align("id", 0)
    store.write([(b"a", record(1))], 9)
    store.align(topic_id, end)
    assert (store.diverged, store.next_offset, store.get(["a"])) == (ahead, 0 if ahead else 9, [record(1)])


def test_a_newer_record_is_refused_and_nothing_is_written(reopen):
    store = reopen()
    with pytest.raises(StateError, match="version 99"):
        store.restore([(b"a", record(1)), (b"b", record(1, version=99))], 2)
    assert (list(store.scan()), store.next_offset) == ([], 0)


def test_damage_inside_a_table_file_is_found_by_the_scan(reopen, tmp_path):
    reopen().write([(f"{i}".encode(), record(i) + bytes(range(256))) for i in range(5000)], 5000)
    reopen()
    table = max((tmp_path / "db").glob("*.sst"), key=lambda path: path.stat().st_size)
    with table.open("r+b") as file:
        file.seek(table.stat().st_size // 3)
        file.write(b"damage")
    with pytest.raises(StateStoreError) as caught:
        list(reopen().scan())
    assert caught.value.damaged
