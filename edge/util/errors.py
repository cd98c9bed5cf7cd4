"""The two failures that reach a user as one plain message."""


class BadInputError(ValueError):
    """Something the user gave is wrong. The message names it and the fix. Exit status 2."""


class RunError(RuntimeError):
    """The input was fine but the work could not be done. Exit status 1."""
