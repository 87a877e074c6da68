"""Read with limits and clear errors, and write atomically."""

import os
import shutil
import uuid
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from pmc_cvx.base.limits import check_bytes
from pmc_cvx.errors import InputError, PmcError

PathName = str | os.PathLike[str]

_waiting: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("waiting", default=None)
"""The temporary files of `all_or_none`, each with the file that it is to replace."""


def suffix_of(path: PathName, allowed: Collection[str]) -> str:
    """Return the lower-case suffix of ``path``, which must be one of ``allowed``."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {path!r:.60}.")
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"The name {path} must end in one of {', '.join(allowed)}.")
    return suffix


@contextmanager
def reading(path: PathName, kind: str, folder: bool = False) -> Iterator[Path]:
    """Check the size of a file, and turn any failure to parse it into an `InputError`."""
    file = Path(path)
    if not (file.is_file() or (folder and file.is_dir())):
        raise InputError(f"{path} {'is not a file' if file.exists() else 'does not exist'}.")
    try:
        check_bytes(file.stat().st_size, str(path))
        if file.suffix.lower() in (".npz", ".xlsx") and zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                check_bytes(sum(each.file_size for each in archive.filelist), f"Unpacked, {path}")
        yield file
    except PmcError as error:
        if file.name not in str(error):  # One command can read several files.
            error.args = (f"{path}: {error}",)
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except Exception as error:  # Each parser has exceptions of its own for damaged input.
        raise InputError(
            f"{path} is truncated, damaged or not {kind} ({type(error).__name__}: {error})."
        ) from error


@contextmanager
def writing(path: PathName) -> Iterator[BinaryIO]:
    """Yield a file that replaces ``path`` once it is complete, and otherwise leaves no trace."""
    target = Path(path).resolve()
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


@contextmanager
def _naming(path: PathName) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be written: {cause}.") from error
