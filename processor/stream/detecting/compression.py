"""Large records are compressed once, and stay so in the changelog and in RocksDB."""

import cramjam

from detectors import StateError

COMPRESSED = 128
"""The first byte, in place of the record's version. Then come its position, and all of it as an LZ4 block."""

_POSITION, _BLOCK = slice(1, 9), 9
_SMALLEST = 2048


def compress(record: bytes) -> bytes:
    if len(record) < _SMALLEST:
        return record
    return b"".join((bytes([COMPRESSED]), record[_POSITION], cramjam.lz4.compress_block(record)))


def expand(key: bytes, stored: bytes) -> bytes:
    """Gives back as it is a record that was not compressed."""
    if not stored or stored[0] != COMPRESSED:
        return stored
    try:
        return bytes(cramjam.lz4.decompress_block(stored[_BLOCK:]))
    except cramjam.DecompressionError as error:
        raise StateError(f"the record of {key!r} is damaged: {error}") from None
