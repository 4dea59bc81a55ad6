"""Errors that a command reports in one message, without a traceback."""


class TocsinError(Exception):
    """Something outside tocsin is wrong: a broker, a port, a disk."""

    exit_code = 1


class UserError(TocsinError):
    """Bad usage, configuration or input. The message names the cause and the place."""

    exit_code = 2
