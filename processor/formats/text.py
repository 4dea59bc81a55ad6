"""Bodies as text and as JSON."""

import json
from codecs import BOM_UTF8
from itertools import accumulate
from typing import Any

import msgspec

from processor.formats.base import FormatDecoder
from processor.formats.collector import Collector, RejectedError
from processor.formats.decoder import Message
from processor.formats.limits import DEEPEST_NESTING

_decode = msgspec.json.Decoder().decode
_DEPTH_CHANGE = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


class DocumentDecoder(FormatDecoder):
    """A format whose messages are JSON. It implements `read_document` and `fits_document`."""

    @staticmethod
    def fits_document(document: Any) -> bool:
        raise NotImplementedError

    def read_document(self, document: Any, message: Message, out: Collector) -> None:
        raise NotImplementedError

    @staticmethod
    def unpack(body: bytes) -> bytes:
        """The JSON text, for formats that may wrap it."""
        return body

    @classmethod
    def fits(cls, body: bytes, message: Message) -> bool:
        try:
            return cls.fits_document(parse_json(trim(cls.unpack(body))))
        except RejectedError:
            return False

    def read(self, body: bytes, message: Message, out: Collector) -> None:
        if body := trim(self.unpack(body)):
            self.read_document(parse_json(body), message, out)


def trim(body: bytes) -> bytes:
    return body.removeprefix(BOM_UTF8).strip()


def to_text(body: bytes) -> str:
    try:
        return body.decode()
    except UnicodeDecodeError as error:
        raise RejectedError(f"not UTF-8 text, at byte {error.start}") from None


def parse_json(body: bytes) -> Any:
    if body.count(b"{") + body.count(b"[") > DEEPEST_NESTING and _too_deep(body):
        raise RejectedError(f"nested deeper than the limit of {DEEPEST_NESTING} levels")
    try:
        return _decode(body)
    except (msgspec.DecodeError, UnicodeError):
        pass
    # Slower, but it takes NaN and 1e999, which should cost one value and not the message.
    try:
        return _decode_leniently(to_text(body))
    except json.JSONDecodeError as error:
        raise RejectedError(f"not JSON: {error.msg.removesuffix(' at')} at character {error.pos}") from None


def _too_deep(body: bytes) -> bool:
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_DEPTH_CHANGE, _NOT_STRUCTURE).replace(b'""', b"")
    outside_strings = b"".join(marks.split(b'"')[::2])
    return any(map(DEEPEST_NESTING.__lt__, accumulate(memoryview(outside_strings).cast("b"))))


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 4000 else float(digits)  # Python refuses longer integers


_decode_leniently = json.JSONDecoder(parse_int=_integer).decode
