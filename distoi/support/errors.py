"""The two errors that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message names the file, the setting and the remedy."""


class RunError(RuntimeError):
    """A run was cut short. What had finished is saved."""
