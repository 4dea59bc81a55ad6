"""One message in, readings out. Each format has a file here and a line in `processor.config.formats`."""

from collections.abc import Iterable
from pkgutil import resolve_name

from processor.config.formats import FORMATS
from processor.config.security import Tls
from processor.config.source import Source
from processor.formats.decoder import Decoder, Message
from processor.formats.limits import MOST_BYTES

__all__ = ["create_decoder", "guess_format", "warm_formats"]


def create_decoder(source: Source, tls: Tls | None = None) -> Decoder:
    """`tls` is the Kafka connection's; it serves an https registry that has none of its own."""
    return resolve_name(FORMATS[source.format].decoder)(source, tls)


def warm_formats(formats: Iterable[str]) -> None:
    """Compile the kernels that only these formats need, so that no message has to wait for that."""
    for name in set(formats):
        resolve_name(FORMATS[name].decoder).warm()


def guess_format(message: Message) -> str | None:
    """The format that a message looks like, if any."""
    body = message.value()
    if not body or len(body) > MOST_BYTES:
        return None
    fitting = (name for name, entry in FORMATS.items() if resolve_name(entry.decoder).fits(body, message))
    return next(fitting, None)
