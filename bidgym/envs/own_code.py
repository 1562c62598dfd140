"""Mechanisms named as ``module:Class`` or ``file.py:Class``. Naming one runs its code."""

import hashlib
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType

from bidgym.envs.mechanism import Mechanism
from bidgym.errors import InputError, suggest

FILE_MODULES = "bidgym_file_"
_SOURCES: dict[str, bytes] = {}


def load_class(reference: str, folder: Path) -> type[Mechanism]:
    """Run the code that `reference` names, and return its class. Files are looked for in `folder`."""
    home, _, name = reference.rpartition(":")
    try:
        module = (
            _run_file(folder / home.replace("\\", "/"))
            if home.endswith(".py")
            else _import(home, folder)
        )
    except InputError:
        raise
    except Exception as error:
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"
        ]
        where = f" at {Path(frames[0].filename).name}, line {frames[0].lineno}" if frames else ""
        raise InputError(
            f"{home} cannot be loaded{where}: {type(error).__name__}: {error}"
        ) from error
    classes = {
        key: one
        for key, one in vars(module).items()
        if isinstance(one, type) and issubclass(one, Mechanism)
    }
    if name not in classes or classes[name] is Mechanism:
        own = [key for key, one in classes.items() if one is not Mechanism]
        hint = suggest(name, own) if own else "it should subclass bidgym.envs.Mechanism"
        raise InputError(f"{home} has no mechanism class {name!r}; {hint}")
    return classes[name]


def source_of(mechanism: type[Mechanism]) -> bytes | None:
    """Return the code of a class that lives in one loose file, which may be copied with a run."""
    if mechanism.__module__ in _SOURCES:
        return _SOURCES[mechanism.__module__]
    path = getattr(sys.modules.get(mechanism.__module__), "__file__", None)
    if path is None or not is_importable(mechanism) or Path(path).stem != mechanism.__module__:
        return None
    return (
        None
        if Path(path).is_relative_to(sysconfig.get_path("purelib"))
        else Path(path).read_bytes()
    )


def is_importable(mechanism: type[Mechanism]) -> bool:
    """Whether ``module:Class`` would find this class in another process."""
    module = sys.modules.get(mechanism.__module__)
    return (
        mechanism.__module__ != "__main__"
        and getattr(module, mechanism.__name__, None) is mechanism
    )


def _import(name: str, folder: Path) -> ModuleType:
    with _on_path(folder):
        return import_module(name)


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path")
    source = path.read_bytes()
    name = FILE_MODULES + hashlib.sha256(source).hexdigest()[:16]
    if name not in _SOURCES:
        # pydantic looks a class's module up by name while the file still runs.
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.resolve())
        with _on_path(path.parent):
            exec(compile(source, module.__file__, "exec"), vars(module))
        _SOURCES[name] = source
    return sys.modules[name]


@contextmanager
def _on_path(folder: Path) -> Iterator[None]:
    """Let code import its neighbours. They come last, so that they shadow no installed package."""
    entry = str(folder.resolve())
    sys.path.append(entry)
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.reverse()
        sys.path.remove(entry)
        sys.path.reverse()
