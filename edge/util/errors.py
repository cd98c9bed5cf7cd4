"""The two failures that reach a user as one plain message."""


class BadInputError(ValueError):
    """An error in the user's input. The message names it and the fix. Exit status 2."""


class RunError(RuntimeError):
    """A failure at run time, on valid input. Exit status 1."""
