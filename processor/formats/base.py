"""What every format inherits: the walk over a batch, the size limit, and the source's way of telling time."""

import logging
from collections.abc import Iterable, Sequence

from processor.config.security import Tls
from processor.config.source import Source
from processor.formats.collector import Collector, RejectedError
from processor.formats.decoder import Decoded, Decoder, Message, SourceUnavailableError
from processor.formats.limits import MOST_BYTES
from processor.readings import LATEST_MS
from processor.times import parse_time, parse_zone

log = logging.getLogger(__name__)

DECODER_FAULT = "a fault in tocsin's decoder"


class FormatDecoder(Decoder):
    """A format implements `read` and `fits`."""

    def __init__(self, source: Source, tls: Tls | None = None) -> None:
        self.source = source
        self._zone = parse_zone(source.time_zone or "UTC")
        self._guesses_unit = source.time_format is None
        self._fault_logged = False

    @classmethod
    def fits(cls, body: bytes, message: Message) -> bool:
        """Whether a message of unknown format looks like this one. Never raises."""
        raise NotImplementedError

    def read(self, body: bytes, message: Message, out: Collector) -> None:
        """Give each value of a message that is not empty to `out`, or raise `RejectedError`."""
        raise NotImplementedError

    def read_in_bulk(self, messages: Sequence[Message], out: Collector) -> Iterable[int]:
        """A format's fast path, if it has one. Returns the indexes that it leaves to `read`, in order."""
        return range(len(messages))

    def decode(self, messages: Sequence[Message]) -> Decoded:
        out = Collector(self.source.prefix)
        for index in self.read_in_bulk(messages, out):
            message = messages[index]
            if not (body := message.value()):
                continue
            out.begin(index)
            try:
                if len(body) > MOST_BYTES:
                    raise RejectedError(f"{len(body):,} bytes is over the limit of {MOST_BYTES:,}")
                self.read(body, message, out)
            except RejectedError as error:
                out.reject(str(error))
            except SourceUnavailableError:
                raise
            except Exception as error:
                # One message must not stop a plant's alarms for ever; as a dead letter it is not lost.
                out.reject(f"{DECODER_FAULT} ({type(error).__name__})")
                if not self._fault_logged:
                    log.exception("The %s decoder failed on a message", self.source.format)
                    self._fault_logged = True
        return out.finish()

    def time(self, written: object, otherwise: int | None) -> int | None:
        """A missing time falls back; an unreadable one is None."""
        if type(written) is int and 10**11 <= written < 10**14 and self._guesses_unit:
            return written  # epoch milliseconds, by far the commonest
        return otherwise if written is None else parse_time(written, self.source.time_format, self._zone)


def kafka_time(message: Message) -> int | None:
    kind, time = message.timestamp()
    return time if kind and 0 <= time <= LATEST_MS else None
