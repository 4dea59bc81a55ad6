"""Users' text on a terminal or in a log."""


def printable(text: str) -> str:
    r"""Spell out control characters, so that a name cannot forge a line or drive the terminal.

    >>> print(printable("a\nb\x1b[31m °C"))
    a\nb\x1b[31m °C
    """
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
