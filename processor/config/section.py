"""The base of every part of the configuration."""

from datetime import timedelta

from pydantic import AfterValidator, BaseModel, ConfigDict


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


def at_least(shortest: timedelta) -> AfterValidator:
    def check(duration: timedelta) -> timedelta:
        if duration < shortest:
            raise ValueError(f"should be at least {shortest.total_seconds():g}s")
        return duration

    return AfterValidator(check)
