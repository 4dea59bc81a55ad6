import random
import shutil
import struct
from contextlib import closing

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


@pytest.mark.parametrize(
    "cause",
    [
        "IO error: While appending to file: {}/000004.log: Disk quota exceeded",
        "IO error: No space left on device: While appending to file: {}/000004.log",
        "IO error: While open a file for random read: {}/000009.sst: Stale file handle",
        "IO error: While fsync: {}/MANIFEST-000005: Input/output error",
        "IO error: While lock file: {}/LOCK: No locks available",
        "Operation aborted: Memory limit reached",
    ],
)
def test_trouble_with_the_disk_is_not_damage_whatever_the_folder_is_called(tmp_path, cause):
    path = tmp_path / "Corruption: lock hold by current process"
    error = StateStoreError(path, Exception(cause.format(path)))
    assert (error.damaged, error.locked) == (False, False)


@pytest.mark.timeout(60, method="thread")  # what this guards against is a loop in native code
def test_a_garbled_or_missing_file_is_damage_or_does_no_harm(reopen, tmp_path):
    records, rng = {f"{i}": record(i) * 20 for i in range(300)}, random.Random(0)
    reopen().write([(name.encode(), value) for name, value in records.items()], 300)
    reopen()
    files = [path.name for path in sorted((tmp_path / "db").iterdir()) if not path.name.startswith("LOG")]
    (manifest,) = (name for name in files if name.startswith("MANIFEST"))
    # A record's type is its seventh byte.
    cases = [(manifest, 6, bytes([kind])) for kind in range(5, 12)] + [(name, None, b"") for name in files]
    cases += [(name, rng.randrange(200), rng.randbytes(40)) for name in files * 3]
    for number, (name, at, junk) in enumerate(cases):
        folder = shutil.copytree(tmp_path / "db", tmp_path / str(number))
        content = (folder / name).read_bytes()
        (folder / name).unlink()
        if at is not None:
            (folder / name).write_bytes(content[:at] + junk + content[at + len(junk) :])
        try:
            with closing(StateStore(folder, rocksdb_options(rocksdict.Cache(2**20), 2**20))) as store:
                outcome = dict(store.scan()) == records or store.next_offset == 0
        except StateStoreError as error:
            outcome = error.damaged or error
        assert outcome is True, (name, at)
