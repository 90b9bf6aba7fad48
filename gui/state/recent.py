"""The files opened last, and those that saved views refer to, kept in the user's settings."""

import secrets
from pathlib import Path

from PySide6.QtCore import QSettings

MOST_FILES = 8
KEY = "recent_files_v1"
BOOKMARKS = "bookmarks_v1"


def recent_files() -> list[Path]:
    stored = _settings().value(KEY) or []
    return [Path(str(name)) for name in (stored if isinstance(stored, list) else [stored])]


def remember(path: Path) -> None:
    files = [path, *(other for other in recent_files() if other != path)]
    _settings().setValue(KEY, [str(file) for file in files[:MOST_FILES]])


def forget_all() -> None:
    _settings().remove(KEY)


def bookmark(path: Path) -> str:
    """A random word under which ``bookmarked`` finds ``path`` again."""
    word = secrets.token_hex(8)
    _settings().setValue(f"{BOOKMARKS}/{word}", str(path))
    return word


def bookmarked(word: str) -> Path | None:
    stored = _settings().value(f"{BOOKMARKS}/{word}")
    return Path(str(stored)) if stored else None


def _settings() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "usfri", "viewer")
