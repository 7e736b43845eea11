"""Errors in users' code, told with the lines that led there and without ours."""

import ast
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

_MOST_FRAMES = 6
_LONGEST_MESSAGE = 500
_OURS = str(Path(__file__).parents[2])


def into_users_code(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Calls it, and so marks where a traceback starts."""
    return function(*arguments, **keywords)


def described(error: BaseException) -> str:
    """Its type and message, and below them the traceback, if it passed through a user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    start = next((at for at, frame in enumerate(frames) if frame.name == into_users_code.__name__), len(frames))
    lines = [
        (frame.filename, frame.lineno, f", in {frame.name}", frame.line)
        for frame in frames[start:]
        if not frame.filename.startswith((_OURS, "<frozen", ast.__file__))
    ]
    if isinstance(error, SyntaxError) and error.filename:
        lines.append((error.filename, error.lineno, "", error.text))
    if len(lines) > _MOST_FRAMES:  # the first are the user's own, and the last is the fault
        lines[_MOST_FRAMES - 1 : -1] = []
    shown = (
        f'\n  File "{Path(file).name}", line {at}{name}\n    {(text or "").strip():.200}'
        for file, at, name, text in lines
    )
    return f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE] + "".join(part.rstrip() for part in shown)
