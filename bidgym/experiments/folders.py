"""Folders that are written whole or not at all, and never over another."""

import re
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

from bidgym.errors import InputError


def new_draft(parent: Path) -> Path:
    """Make sure that results can be written in `parent`, and return a new, hidden folder there."""
    draft = parent / f".unfinished-{uuid.uuid4().hex}"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"cannot write in {parent} ({error.strerror}); choose another folder"
        ) from None
    return draft


def safe_name(text: str) -> str:
    """Reduce a user's text to something that can be one part of a path."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[:50] or "scenario"


def whole_folder(parent: Path, name: str, write: Callable[[Path], None]) -> Path:
    """Fill a draft, then give it `name`, with a number added if that is taken."""
    draft, target, attempt = new_draft(parent), parent / name, 1
    try:
        write(draft)
        while not _claim(draft, target):
            attempt += 1
            target = parent / f"{name}-{attempt}"
        return target
    except OSError as error:
        raise InputError(f"cannot write in {parent} ({error.strerror})") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _claim(draft: Path, target: Path) -> bool:
    if target.exists():
        return False
    try:
        draft.rename(target)
    except OSError:
        # Another process may have taken the name just now.
        if not target.exists():
            raise
        return False
    return True
