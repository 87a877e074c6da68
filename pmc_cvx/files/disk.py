"""Read with limits and clear errors, and write atomically."""

import os
import shutil
import stat
import uuid
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from pmc_cvx.base.limits import check_bytes
from pmc_cvx.errors import InputError, PmcError

PathName = str | os.PathLike[str]

_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_TICK = 10_000_000  # Nanoseconds.
_MARK = 1_504_500  # Windows keeps multiples of 100.
_waiting: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("waiting", default=None)
"""The temporary files of `all_or_none`, each with the file that it is to replace."""


def suffix_of(path: PathName, allowed: Collection[str]) -> str:
    """Return the lower-case suffix of ``path``, which must be one of ``allowed``."""
    suffix = _as_path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"The name {path} must end in one of {', '.join(allowed)}.")
    return suffix


@contextmanager
def reading(path: PathName, kind: str, folder: bool = False) -> Iterator[Path]:
    """Check the size of a file, and turn any failure to parse it into an `InputError`."""
    file = _as_path(path)
    if (status := _status(path, "read")) is None:
        raise InputError(f"{path} does not exist.")
    if not (stat.S_ISREG(status.st_mode) or (folder and stat.S_ISDIR(status.st_mode))):
        raise InputError(f"{path} is not a file.")
    try:
        check_bytes(status.st_size, str(path))
        if file.suffix.lower() in (".npz", ".xlsx") and zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                check_bytes(sum(each.file_size for each in archive.filelist), f"Unpacked, {path}")
        yield file
    except PmcError as error:
        if file.name not in str(error):  # One command can read several files.
            error.args = (f"{path}: {error}",)
        raise
    except PermissionError as error:
        raise _failure(path, "read", error) from error
    except Exception as error:  # Each parser has exceptions of its own for damaged input.
        raise InputError(
            f"{path} is truncated, damaged or not {kind} ({type(error).__name__}: {error})."
        ) from error


def writable(path: PathName) -> Path:
    """Return the file that ``path`` leads to, if it may be written.

    A rename would replace even a write-protected file, so the protection is tested here.
    """
    status = _status(path, "written")
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent) or (status and not stat.S_ISREG(status.st_mode)):
        raise InputError(f"{path} cannot be written: it must be a file in a folder that exists.")
    if status is not None:
        if not status.st_mode & _ANY_WRITE:
            raise InputError(f"{path} is write-protected. Lift that, or choose another name.")
        with _naming(path):
            os.close(os.open(target, os.O_WRONLY))
    return target


def made_folder(path: PathName) -> Path:
    """Return the folder ``path``, which is made if it is not there."""
    folder = _as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise _failure(path, "made a folder", error) from error
    return folder


@contextmanager
def claiming(paths: Sequence[PathName]) -> Iterator[None]:
    """Guard outputs whose names we made up. One that exists must be ours, and untouched since.

    Ours are marked in the last digits of their time of modification. That works for any format,
    and any edit removes the mark.
    """
    for path in paths:
        if (target := writable(path)).exists() and target.stat().st_mtime_ns % _TICK != _MARK:
            raise InputError(
                f"{path} exists, and is not as this command left it. You did not name it, so it is "
                "not replaced. Move or delete it, or write elsewhere."
            )
    try:
        yield
    finally:
        for path in paths:
            with suppress(OSError):
                modified = os.stat(path).st_mtime_ns // _TICK * _TICK + _MARK
                os.utime(path, ns=(modified, modified))


@contextmanager
def writing(path: PathName) -> Iterator[BinaryIO]:
    """Yield a file that replaces ``path`` once it is complete, and otherwise leaves no trace."""
    target = writable(path)
    partial = target.with_name(f".{uuid.uuid4().hex}.part")
    with all_or_none() as waiting, _naming(path), partial.open("xb") as file:
        waiting.append((partial, target))
        yield file
        file.flush()
        os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)


@contextmanager
def all_or_none() -> Iterator[list[tuple[Path, Path]]]:
    """Hold back every file from `writing` until all are complete. An error discards them all."""
    if (waiting := _waiting.get()) is not None:
        yield waiting
        return
    waiting = []
    token = _waiting.set(waiting)
    try:
        yield waiting
        for partial, target in waiting:
            with _naming(target):
                partial.replace(target)
    finally:
        _waiting.reset(token)
        for partial, _ in waiting:
            partial.unlink(missing_ok=True)


def _as_path(path: PathName) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {path!r:.60}.")
    return Path(path)


def _status(path: PathName, verb: str) -> os.stat_result | None:
    """Return None if there is no such file, and refuse a path that the system cannot follow."""
    try:
        return _as_path(path).stat()
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise _failure(path, verb, error) from error


@contextmanager
def _naming(path: PathName) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise _failure(path, "written", error) from error


def _failure(path: PathName, verb: str, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path!s:.300} cannot be {verb}: {cause}.")
