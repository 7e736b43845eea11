"""The two errors, and the one warning, that users are meant to see."""

import sys
import traceback
import warnings


class InputError(ValueError):
    """Bad input. The message names the file, the setting and the remedy."""


class RunError(RuntimeError):
    """A run was cut short. What had finished is saved."""


class InputWarning(UserWarning):
    """An input was read in a way that its owner should know of, or holds something doubtful."""


def note(text: str) -> None:
    """The command line prints it. From Python it is a warning, at the caller's own line."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((at for at, name in enumerate(modules, 1) if not name.startswith("distoi.")), 2)
    warnings.warn(text, InputWarning, stacklevel=level)
