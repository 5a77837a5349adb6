"""Paths that are made from the name of an input."""

from __future__ import annotations

import glob
import os
import re
import string
from pathlib import Path

from .. import _formats
from .._errors import UsageError, did_you_mean
from .._files import SLICE, is_store
from .._formats.registry import writable_name
from .._inputs.finding import Found, Location

_FIELDS = ("stem", "name", "parent", "relative")
_ENDING = r"(\.ome|\.nii)?(\.[A-Za-z]\w*)?"


def _numbered(name: str, ending: str, series: int) -> str:
    return re.sub(f"{ending}$", rf"_s{series}\g<0>", name, count=1)


class Template:
    """A file, a folder, or a pattern with fields of the input's name."""

    def __init__(self, location: Location, purpose: str = "output", version: int = 3) -> None:
        self.location, self.text, self._is_written = location, location.text, purpose != "input"
        # So that {stem}.ome.tif does not give a.ome.ome.tif, as it does before version 3.
        self._ome = ("{stem}.ome." if version > 2 else "{stem}.ome.zarr") in self.text
        # A folder of DICOM files that an earlier run wrote is an output, if its name says so.
        if (
            os.path.isdir(path := location.path())
            and not is_store(path)
            and not (purpose == "input" and not _formats.is_folder(path))
            and path.suffix != ".dcm"
        ):
            self.text = self.text.replace("{", "{{").replace("}", "}}") + "/"
        try:
            fields = [
                parts[1:] for parts in string.Formatter().parse(self.text) if parts[1] is not None
            ]
        except ValueError:
            raise UsageError(
                f"{location.text} has an unmatched brace; write {{{{ or }}}} for one"
            ) from None
        for name, specification, conversion in fields:
            numbered = (
                name == "slice"
                and purpose == "output"
                and SLICE not in self.text.rpartition("/")[0]
            )
            if (name not in _FIELDS and not numbered) or specification or conversion:
                raise UsageError(
                    f"{location.text} may only use the fields {{stem}}, {{name}}, {{parent}} and "
                    f"{{relative}}, and an output {{slice}} in its file name. "
                    + did_you_mean(name, _FIELDS)
                )
        self.mirrors = any(name == "relative" for name, *_ in fields)
        if purpose != "input" and re.search(r"[*?]", self.text) and not self._is_literal():
            raise UsageError(
                f"{location.text} has a wildcard, which only an input can have; write {{stem}} for "
                f"the input's name, and {{relative}} for its folders"
            )
        last = self.text.rpartition("/")[2]
        if "{name}" not in last and "{stem}" not in last and not Path(last).suffix:
            self.text = f"{self.text.rstrip('/')}/{{name}}"
        elif not last.endswith("{name}") and purpose != "input":
            kind = _formats.for_output(Path(last))
            if purpose == "golden":
                _formats.require_lossless(kind)

    def _is_literal(self) -> bool:
        """Whether all that looks like a wildcard is in the name of a folder that exists."""
        end = re.match(r".*[*?][^/]*", self.location.text)
        return bool(end and os.path.isdir(self.location.path(end[0])))

    def _path(self, text: str) -> Path:
        # Only a ~ that the user wrote means the home folder.
        anchored = self.text.startswith(("~", "/")) or os.path.splitdrive(self.text)[0]
        return self.location.path(text if anchored else f"./{text}")

    def fill(self, found: Found) -> Path:
        """The path for this input."""
        name = stem = Path(os.path.abspath(found.path)).name
        if found.members:
            name += ".tif"
        elif found.path.is_file() or not found.path.is_dir() or is_store(found.path):
            stem = name[: -len(".nii.gz")] if name.lower().endswith(".nii.gz") else found.path.stem
        stem = stem.removesuffix(".ome") if self._ome else stem
        if self._is_written and self.text.endswith("{name}"):
            name = writable_name(name)
        if found.series is not None:
            name, stem = (
                _numbered(name, _ENDING, found.series),
                _numbered(stem, r"(\.ome)?", found.series),
            )
        text = self.text
        if found.series is not None and self._is_written and not re.search("{(stem|name)}", text):
            text = _numbered(text, _ENDING, found.series)
        return self._path(
            text.format(
                stem=stem,
                slice=SLICE,
                name=name,
                parent=Path(os.path.abspath(found.path)).parent.name,
                relative=found.relative.as_posix(),
            )
        )

    def _split(self) -> tuple[Path, tuple[str, ...]]:
        """The folder before the first field, and the rest with a null character for each field."""
        marked = self._path(
            self.text.format(**{name: f"\0{name[0]}" for name in (*_FIELDS, "slice")})
        )
        first = next((at for at, part in enumerate(marked.parts) if "\0" in part), -1)
        return Path(*marked.parts[:first]), marked.parts[first:]

    @property
    def folder(self) -> Path:
        """The deepest folder that holds every path that it can give."""
        return self._split()[0]

    def existing(self) -> list[Path]:
        """The files that it could have given, for any input."""
        folder, rest = self._split()
        # "\0r" is {relative}, which stands for any number of folders.
        parts = (
            "**" if part == "\0r" else re.sub("(\0.)+", "*", glob.escape(part)) for part in rest
        )
        paths = (folder / n for n in glob.glob("/".join(parts), root_dir=folder, recursive=True))
        return sorted(path for path in paths if _formats.looks_readable(path))
