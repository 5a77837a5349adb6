"""Arguments that name a data file, such as the noise of `denoise`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._base.errors import ArgumentError
from ..._filters.denoise import model, noise
from ..._filters.denoise.told import names_a_file
from .._files import digest
from .._stages.catalogue import BUILT_IN


def _model(path: Path) -> str:
    named = model.Named(path.name)
    named.model = model.read(path)
    return named


#: For an argument: from a file to the plain data that stands for it. A resolved pipeline
#: thus holds all that decides its result, and needs no file on a cluster's workers.
_READERS: dict[str, Callable[[Path], Any]] = {
    "noise": lambda path: noise.data_of(noise.read(path)),
    "model": _model,
}


def loaded(
    stage: str, key: str, value: Any, locate: Callable[[str], Path], digests: dict[Path, str]
) -> Any:
    """The argument with the content of each file in the place of its name. It adds to `digests`."""
    if stage not in BUILT_IN or key not in _READERS:
        return value
    if isinstance(value, list):
        return [loaded(stage, key, own, locate, digests) for own in value]
    if not isinstance(value, str) or not names_a_file(value):
        return value
    try:
        content = _READERS[key](path := locate(value))
    except ValueError as error:
        raise ArgumentError(key, f"{key}: {error}") from None
    digests[path] = digest(path)
    return content
