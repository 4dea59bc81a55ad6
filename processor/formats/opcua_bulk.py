"""The fast path for OPC UA: strict structs for its usual messages, so that any other is refused."""

from collections.abc import Callable
from itertools import chain
from operator import add
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from detectors.compiled import Flags, Ints
from processor.formats.bulk import DOUBTFUL, Batch, Memo, lengths, repeated
from processor.formats.columns import each_distinct, read_values
from processor.formats.quality import is_good_status
from processor.formats.values import stem, to_name
from processor.readings import BAD_QUALITY, EARLIEST_MS

_Scalar = float | bool | str | None
_Id = int | str | None
_Text = Annotated[str, msgspec.Meta(min_length=1)]
_DataType = Literal["ua-data", "ua-keyframe", "ua-deltaframe"] | None
_ValueType = Literal[
    1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12,
    "Boolean", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float", "Double",
    "String",
]  # fmt: skip


class _Strict(msgspec.Struct, forbid_unknown_fields=True, gc=False, frozen=True):
    """The fields are named as the members are."""


class _Status(_Strict, frozen=True):
    Code: int
    Symbol: str = ""


class _Version(_Strict, frozen=True):
    MajorVersion: int = 0
    MinorVersion: int = 0


class _Variant(_Strict, frozen=True):
    Type: _ValueType
    Body: _Scalar


class _DataValue(_Strict, frozen=True):
    """Or a variant that stands alone."""

    Value: _Scalar | _Variant | UnsetType = UNSET
    SourceTimestamp: _Text | None = None
    ServerTimestamp: _Text | None = None
    Status: _Id | _Status = None
    StatusCode: _Id | _Status = None
    SourcePicoseconds: int = 0
    ServerPicoseconds: int = 0
    Type: _ValueType = 1
    UaType: _ValueType = 1
    Body: _Scalar = None


class _DataSet(_Strict, frozen=True):
    Payload: dict[str, _DataValue | _Scalar]
    DataSetWriterId: _Id = None
    DataSetWriterName: _Id = None
    SequenceNumber: _Id = None
    MetaDataVersion: _Version | None = None
    Timestamp: _Text | None = None
    MessageType: _DataType = None
    Status: _Id | _Status = None
    PublisherId: _Id = None
    WriterGroupName: _Id = None
    MinorVersion: _Id = None


class _Network(_Strict, frozen=True):
    Messages: list[_DataSet]
    MessageId: _Id = None
    MessageType: _DataType = None
    PublisherId: _Id = None
    Timestamp: _Text | None = None
    WriterGroupName: _Id = None
    DataSetWriterGroup: _Id = None
    DataSetClassId: _Id = None


class _Sample(_Strict, frozen=True):
    NodeId: _Text
    Value: _DataValue | _Scalar
    EndpointUrl: str | None = None
    ApplicationUri: str | None = None
    DisplayName: _Id = None
    Timestamp: _Text | None = None
    SourceTimestamp: _Text | None = None
    ServerTimestamp: _Text | None = None
    Status: _Id | _Status = None
    SequenceNumber: _Id = None
    DataSetWriterId: _Id = None


def _decoder(kind: Any) -> Callable[[bytes], Any]:
    return msgspec.json.Decoder(kind | list[kind]).decode


_NETWORKS, _DATA_SETS, _SAMPLES = map(_decoder, (_Network, _DataSet, _Sample))


def read_usual_messages(batch: Batch) -> None:
    networks, origins = _entries(batch, _NETWORKS)
    if networks:
        counts = lengths(inner := [network.Messages for network in networks])
        data_sets = [data_set for each in inner for data_set in each]
        _add_data_sets(batch, data_sets, origins.repeat(counts), repeated(networks, counts))
    data_sets, origins = _entries(batch, _DATA_SETS)
    if data_sets:
        _add_data_sets(batch, data_sets, origins, [_Network([])] * len(data_sets))
    samples, origins = _entries(batch, _SAMPLES)
    if samples:
        _add_samples(batch, samples, origins)


def _add_data_sets(batch: Batch, data_sets: list[_DataSet], origins: Ints, networks: list[_Network]) -> None:
    batch.leave(origins[_bad([each.Status for each in data_sets])])
    pairs = zip(networks, data_sets, strict=True)
    writers = _writers.of(
        (n.PublisherId, d.PublisherId, d.DataSetWriterName, d.DataSetWriterId) for n, d in pairs
    )
    counts = lengths(payloads := [each.Payload for each in data_sets])
    named = zip(writers, payloads, strict=True)
    names = [start + field if field else DOUBTFUL for start, payload in named for field in payload]

    def enclosing_times() -> list[str | None]:
        pairs = zip(networks, data_sets, strict=True)
        return repeated([d.Timestamp or n.Timestamp for n, d in pairs], counts)

    contents = [content for payload in payloads for content in payload.values()]
    _add(batch, names, origins.repeat(counts), contents, enclosing_times)


def _entries(batch: Batch, decode: Callable[[bytes], Any]) -> tuple[list[Any], Ints]:
    """What the messages hold, alone or in arrays, and the message of each."""
    documents, origins = batch.take_decoded(decode)
    if list not in set(map(type, documents)):
        return documents, origins
    arrays = [document if type(document) is list else [document] for document in documents]
    return list(chain.from_iterable(arrays)), origins.repeat(lengths(arrays))


def _start(ids: tuple[_Id, ...]) -> str:
    outer_publisher, publisher, writer_name, writer_id = map(to_name, ids)
    return stem(publisher or outer_publisher, writer_name or writer_id)


_writers = Memo(_start)


def _add_samples(batch: Batch, samples: list[_Sample], origins: Ints) -> None:
    def enclosing_times() -> list[str | None]:
        return [each.SourceTimestamp or each.ServerTimestamp or each.Timestamp for each in samples]

    batch.leave(origins[_bad([each.Status for each in samples])])
    starts = each_distinct(stem, [each.EndpointUrl or each.ApplicationUri or "" for each in samples])
    names = list(map(add, starts, [each.NodeId for each in samples]))
    _add(batch, names, origins, [each.Value for each in samples], enclosing_times)


def _add(
    batch: Batch,
    names: list[str],
    origins: Ints,
    contents: list[Any],
    enclosing_times: Callable[[], list[str | None]],
) -> None:
    if set(map(type, contents)) != {_DataValue}:
        contents = [each if type(each) is _DataValue else _DataValue(each) for each in contents]
    written = [each.SourceTimestamp or each.ServerTimestamp for each in contents]
    if not all(written):
        written = [own or outer for own, outer in zip(written, enclosing_times(), strict=True)]
    times = batch.times(written, origins)
    batch.leave(origins[times == EARLIEST_MS])  # which stands for no time
    values = [each.Body if each.Value is UNSET else each.Value for each in contents]
    if _Variant in set(map(type, values)):
        values = [value.Body if type(value) is _Variant else value for value in values]
    bad = _bad([each.StatusCode if each.Status is None else each.Status for each in contents])
    batch.add(names, origins, times, read_values(values), bad * BAD_QUALITY)


def _bad(statuses: list[Any]) -> Flags:
    def is_bad(status: Any) -> bool:
        return status is not None and not is_good_status(status.Code if type(status) is _Status else status)

    if not any(map(is_bad, set(statuses))):
        return np.zeros(len(statuses), bool)
    return np.array(each_distinct(is_bad, statuses), bool)
