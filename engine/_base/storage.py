"""The small files that the engine reads and writes itself: noise files and models."""

from __future__ import annotations

import os
import secrets
from pathlib import Path


def read(path: str | os.PathLike[str], most: int, kind: str) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(most + 1)
    except FileNotFoundError:
        raise ValueError(f"there is no such {kind}") from None
    except OSError as error:
        raise ValueError(f"the {kind} cannot be read: {error.strerror}") from None
    if len(content) > most:
        raise ValueError(f"it is no {kind}, since it has over {most:,} bytes")
    return content


def write(path: str | os.PathLike[str], content: bytes) -> None:
    """The file gets its name only once it is complete."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    target.parent.mkdir(parents=True, exist_ok=True)
    unfinished = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        unfinished.write_bytes(content)
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)
