"""What goes wrong, and how users are told."""

import logging
from collections.abc import Iterable
from difflib import get_close_matches

_log = logging.getLogger("liuwu_fem")


class InputError(ValueError):
    """Bad input, refused before any work. Raised on every rank."""


class RunError(RuntimeError):
    """A run that could not go on. Raised on every rank."""


def note(text: str) -> None:
    _log.warning("note: %s", text)


def warn(text: str) -> None:
    _log.warning("warning: %s", text)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The known word most like `word`, ignoring case."""
    by_lower = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None
