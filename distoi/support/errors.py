"""The two errors, and the one warning, that users are meant to see."""

import sys
import traceback
import warnings


class InputError(ValueError):
    """A ``ValueError`` for bad input. Its message names the file or the setting, and the remedy.

    Examples
    --------
    >>> try:
    ...     distoi.read_oifits("missing.oifits")
    ... except distoi.InputError as error:
    ...     print(error)
    missing.oifits: cannot be read (No such file or directory). Check the path.
    """


class RunError(RuntimeError):
    """A ``RuntimeError`` for a run that was cut short. What had finished is saved, so submit the sweep again to go on.

    Examples
    --------
    >>> try:
    ...     results = distoi.submit(sweep, output="m51.zarr", quiet=True)
    ... except distoi.RunError:
    ...     results = distoi.open_results("m51.zarr")
    >>> int(results.snr.count())
    24
    """


class InputWarning(UserWarning):
    """A ``UserWarning`` for what was assumed, left out or found doubtful in an input.

    :doc:`/reference/input-files` describes the cases.

    Examples
    --------
    A script can make these warnings errors. Here an oblong image would be squeezed into a square.

    >>> import warnings
    >>> np.save("oblong.npy", np.ones((8, 16)))
    >>> with warnings.catch_warnings(action="error", category=distoi.InputWarning):
    ...     distoi.load_image("oblong.npy", size=8)
    Traceback (most recent call last):
        ...
    distoi.support.errors.InputWarning: oblong.npy: its 8×16 pixels were squeezed into a square. ...
    """


def note(text: str) -> None:
    """The command line prints it. From Python it is a warning, at the caller's own line."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((at for at, name in enumerate(modules, 1) if not name.startswith("distoi.")), 2)
    warnings.warn(text, InputWarning, stacklevel=level)
