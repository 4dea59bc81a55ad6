"""InfluxDB line protocol, which is what Telegraf sends unless told otherwise."""

import re
from collections.abc import Iterator
from functools import lru_cache

from processor.formats.base import FormatDecoder, kafka_time
from processor.formats.collector import Collector, RejectedError
from processor.formats.decoder import Message
from processor.formats.metrics import add_fields, read_head
from processor.formats.text import to_text, trim
from processor.formats.values import MALFORMED

# Every repeat is possessive, so that no line makes the matcher backtrack.
_KEY = r"(?:[^\\,= \n]++|\\.)++"
_WORD = r"(?:[^\\, \n]++|\\.)++"
_STRING = r'"(?:[^\\"]++|\\[\s\S])*+"'
_NUMBER = r"[+-]?+(?:\d++[iu]|(?:\d++(?:\.\d*+)?+|\.\d++)(?:[eE][+-]?+\d++)?+|(?i:nan|inf(?:inity)?+))"
_FIELD = rf"{_KEY}=(?>{_NUMBER}|{_STRING}|[tT]rue|TRUE|[fF]alse|FALSE|[tTfF])"
_LINE = re.compile(
    rf"({_WORD}(?:,{_KEY}={_WORD})*+) ++({_FIELD}(?:,{_FIELD})*+)(?: ++(-?\d++))?[ \t\r]*+(?:\n|\Z)", re.ASCII
)
_BLANKS = re.compile(r"(?:\s++|#[^\n]*+)*+", re.ASCII)
_WORDS = re.compile(_WORD)
_TAG = re.compile(rf"({_KEY})=(.*)")
_FIELDS = re.compile(rf"({_KEY})=({_STRING}|[^,]++)")
_ESCAPE = re.compile(r"\\([\\,= ])")

_LONGEST_CACHED = 512
_MOST_OPEN_ENDED_FAILURES = 16


class InfluxDecoder(FormatDecoder):
    @classmethod
    def fits(cls, body: bytes, message: Message) -> bool:
        return any(_lines(trim(body).decode(errors="replace")))

    def read(self, body: bytes, message: Message, out: Collector) -> None:
        sent = kafka_time(message)
        understood = broken = False
        text = to_text(trim(body))
        only = None if text.startswith("#") else _LINE.fullmatch(text)
        for line in (only,) if only else _lines(text):
            if line is None:
                broken = True
                out.skip(MALFORMED)
                continue
            understood = True
            head, fields, time = line.groups()
            start, good = _cached_head(head) if len(head) <= _LONGEST_CACHED else _head(head)
            values = {_unescape(key): _value(value) for key, value in _FIELDS.findall(fields)}
            add_fields(
                start, good, values, self.time(int(time) if time and len(time) < 30 else time, sent), out
            )
        if broken and not understood:
            raise RejectedError("not line protocol: no line reads measurement[,tag=value] field=value [time]")


def _lines(text: str) -> Iterator[re.Match[str] | None]:
    """Each line that is neither blank nor a comment; None for a malformed one."""
    position = failures = 0
    while (blanks := _BLANKS.match(text, position)) and (position := blanks.end()) < len(text):
        line_end = text.find("\n", position) + 1 or len(text)
        # A string may hold line breaks, but broken lines must not each search the rest of the message.
        line = _LINE.match(text, position, len(text) if failures < _MOST_OPEN_ENDED_FAILURES else line_end)
        failures += line is None
        position = line.end() if line else line_end
        yield line


def _head(head: str) -> tuple[str, bool]:
    measurement, *tags = _WORDS.findall(head)
    pairs = [(_unescape(pair[1]), _unescape(pair[2])) for pair in map(_TAG.match, tags) if pair]
    return read_head(_unescape(measurement), pairs)


_cached_head = lru_cache(maxsize=2**16)(_head)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(written: str) -> float | str:
    first = written[0]
    if first == '"':
        return written[1:-1]
    if first in "tTfF":
        return first in "tT"
    return float(written.rstrip("iu"))
