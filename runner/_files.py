"""Writing so that nothing is lost, and telling files apart."""

from __future__ import annotations

import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from ._errors import ImageError, UsageError

#: In the name of an output that is one file for each slice, this stands for the number.
SLICE = "{slice}"


def _mark(path: Path) -> tuple[int, int] | None:
    """It stays when a file or folder is renamed, and changes when another takes its place."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None


class Written:
    """The files that this thread writes within a `with`, to tell if another run replaces them."""

    _current: ContextVar[Written | None] = ContextVar("written", default=None)

    def __init__(self) -> None:
        self._marks: dict[Path, tuple[int, int] | None] = {}

    def __enter__(self) -> Written:
        self._token = self._current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._current.reset(self._token)

    @classmethod
    def note(cls, temporary: Path, path: Path) -> None:
        if written := cls._current.get():
            written._marks[path] = _mark(temporary)

    def are_untouched(self) -> bool:
        return all(_mark(path) == mark for path, mark in self._marks.items())


def files_of(path: Path) -> list[Path]:
    """The path itself, or the slices that exist under it."""
    if SLICE not in path.name:
        return [path]
    pattern = re.compile(r"\d{3,}(_\d{3,})*".join(map(re.escape, path.name.split(SLICE))))
    return sorted(p for p in path.parent.glob("*") if pattern.fullmatch(p.name))


def _beside(path: Path) -> Path:
    """A new hidden name beside `path`. It is cut short to stay within the limit for a name."""
    return path.with_name(f".{path.name[:40]}.{os.urandom(4).hex()}.tmp")


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    """Gives the real path behind any link, in a folder that exists."""
    try:
        real = Path(os.path.realpath(path))
        real.parent.mkdir(parents=True, exist_ok=True)
        yield real
    except FileExistsError:
        raise ImageError(f"cannot write {path}: its folder is a file") from None
    except OSError as error:
        cause = error.strerror or f"{error}; is the disk full?"  # NumPy gives no error number.
        raise ImageError(f"cannot write {path}: {cause}") from error


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on the disk."""
    with _writing(path) as real:
        if real.exists() and not real.is_file():
            raise ImageError(f"cannot write {path}: it exists, and is not an ordinary file")
        temporary = _beside(real)
        try:
            with temporary.open("x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(real, temporary)
            Written.note(temporary, real)
            temporary.replace(real)
        finally:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def scratch_folder(path: Path) -> Iterator[Path]:
    """A hidden folder beside `path`, so on the same file system, that is removed afterwards."""
    with _writing(path) as real:
        folder = _beside(real)
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def replace_folder(new: Path, path: Path) -> None:
    """Move `new` to `path`. If that fails, the folder that was there is put back."""
    real = Path(os.path.realpath(path))
    old = _beside(real)
    Written.note(new, real)
    try:
        if real.exists():
            real.rename(old)
        new.rename(real)
    except BaseException:
        if old.exists() and not real.exists():
            old.rename(real)
        raise
    shutil.rmtree(old, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with new_file(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def digest(path: Path, companions: Sequence[Path] = ()) -> str:
    """SHA-256 of a file; for a folder or several files, of their names and digests."""
    import hashlib  # It loads OpenSSL, which only a run needs.

    if companions or SLICE in path.name:
        files = sorted({*companions, *(member for member in files_of(path) if not member.is_dir())})
        return hashlib.sha256(
            os.fsencode("".join(f"{p.name}\0{digest(p)}\n" for p in files))
        ).hexdigest()
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    total = hashlib.sha256()
    for entry in sorted(entry for entry in path.rglob("*") if entry.is_file()):
        total.update(os.fsencode(f"{entry.relative_to(path).as_posix()}\0{digest(entry)}\n"))
    return total.hexdigest()


def _identity(path: Path) -> object:
    """A key that is equal for all paths to the same file."""
    with suppress(OSError):
        if (status := os.stat(path)).st_ino:  # On some network drives it is always 0.
            return status.st_dev, status.st_ino
    # Names that differ in case alone are one file on macOS and Windows.
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("darwin", "win32") else real


def require_writable(path: Path) -> None:
    """Raise an error if the path could not be written. Nothing is created."""
    real = Path(os.path.realpath(path))
    folder = next(parent for parent in real.parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise ImageError(f"cannot write {path}: its folder is a file")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ImageError(f"cannot write {path}: Permission denied")


def refuse_clashes(reads: Iterable[Path], writes: Iterable[tuple[str, Path]]) -> None:
    """No file may be both read and written, or written for two reasons."""
    inputs = {_identity(path): path for path in reads}
    stores = {Path(os.path.realpath(path)): path for path in inputs.values() if os.path.isdir(path)}
    owners: dict[object, str] = {}
    targets = ((reason, file) for reason, path in writes for file in {path, *files_of(path)})
    for reason, path in targets:
        key, real = _identity(path), Path(os.path.realpath(path))
        nested = [stores[parent] for parent in real.parents if parent in stores]
        if os.path.isdir(path):
            nested += [p for p in inputs.values() if real in Path(os.path.realpath(p)).parents]
        if key in inputs or nested:
            raise UsageError(
                f"writing {path} would overwrite the input {inputs.get(key) or nested[0]}; "
                f"choose another output"
            )
        if key in owners:
            raise UsageError(
                f"{owners[key]} and {reason} would both be written to {path}; use a folder, or "
                f"{{stem}}, {{name}}, {{parent}} or {{relative}} in the path"
            )
        owners[key] = reason


def is_store(path: Path) -> bool:
    """Whether it is a folder that holds a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))
