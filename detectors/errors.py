"""What the library raises, and the wording its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class ParameterError(ValueError):
    """A detector type or parameter cannot be used."""

    def __init__(self, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.parameter = parameter


class InputError(ValueError):
    """The values or times cannot be scored. The detector's state is unchanged."""


class StateError(ValueError):
    """Saved state is damaged, or was written by a newer release."""


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """Name the nearest valid word, or all of them when none is near."""
    choices = sorted(valid)
    nearest = get_close_matches(wrong.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
