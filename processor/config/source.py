"""A source: which topics to read, and how their messages become readings."""

from processor.config.section import Section


class Source(Section):
    topic: str | None = None
    """The topic to read, from its earliest offset the first time."""
    format: str = "json"
    """How messages are encoded."""
