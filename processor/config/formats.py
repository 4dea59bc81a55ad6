"""The registry of formats. It names their decoders as text, so that a source is checked without them."""

from typing import NamedTuple


class Format(NamedTuple):
    decoder: str
    """The decoder's class, as `module:name`."""
    takes: tuple[str, ...] = ()
    """Which of the source's format-specific keys it understands."""
    needs: tuple[str, ...] = ()
    """Which of them it cannot do without."""


_TIME = ("time_format", "time_zone")

# In the order in which they are tried on an unknown message: plain JSON fits nearly anything.
FORMATS = {
    "json": Format("processor.formats.json:JsonDecoder", ("paths", *_TIME)),
}
