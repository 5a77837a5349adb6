"""Arguments that name a data file, such as the noise of `denoise`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._base.errors import ArgumentError
from .._files import digest
from .._stages.catalogue import BUILT_IN


def _content(key: str, path: Path) -> Any:
    """The plain data that stands for a file.

    A resolved pipeline thus holds all that decides its result, and needs no file on a cluster.
    """
    from ..._blur import argument
    from ..._network import model
    from ..._noise import noise

    if key == "noise":
        return noise.data_of(noise.read(path))
    if key == "blur":
        psf = argument.Named(path.name)
        psf.blur = argument.read(path)
        return psf
    named = model.Named(path.name)
    named.model = model.read(path)
    return named


def names_data_file(stage: str, key: str, value: Any) -> bool:
    if stage not in BUILT_IN or key not in ("noise", "model", "blur") or not isinstance(value, str):
        return False
    from ..._filters.noise_argument import names_a_file

    return names_a_file(value)


def loaded(
    stage: str, key: str, value: Any, locate: Callable[[str], Path], digests: dict[Path, str]
) -> Any:
    """The argument with the content of each file in the place of its name. It adds to `digests`."""
    if isinstance(value, list):
        return [loaded(stage, key, each, locate, digests) for each in value]
    if not names_data_file(stage, key, value):
        return value
    try:
        content = _content(key, path := locate(value))
    except ValueError as error:
        raise ArgumentError(key, f"{key}: {error}") from None
    digests[path] = digest(path)
    return content
