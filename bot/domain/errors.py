"""The two kinds of failure that a user is told about, by whose fault they are."""


class PerpmakerError(Exception):
    """A failure whose message is written for the user: it names the cause and the cure."""

    exit_code = 1


class BadInputError(PerpmakerError):
    """A setting, flag or file is wrong."""

    exit_code = 2


class RunError(PerpmakerError):
    """The input was fine, and something failed while running."""
