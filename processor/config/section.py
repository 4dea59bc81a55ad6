"""The base of every part of the configuration."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Field docstrings become the configuration reference, so each says what the key does."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


def as_list(written: object) -> object:
    """Let one item stand for a list of one."""
    return [written] if isinstance(written, str | dict) else written
