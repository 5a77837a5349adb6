"""Loading a pipeline. All its faults are reported together, each with its place."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._colour import ConvertColour, MapColour
from ..._core.devices import check_device
from ..._core.grid import Grid
from ..._core.survey import TypicalSurvey
from .._errors import UsageError, did_you_mean, explain
from .._layout import check_axes
from .._paths import Location, Template
from .._stages import FILTERS, Stage
from . import _overrides, _presets, _schema, _versions, _yaml
from ._model import Config
from ._yaml import Key

_MOST_PROBLEMS = 50


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    settings: Sequence[tuple[str, str]] = (),
    device: str | None = None,
    *,
    for_arrays: bool = False,
) -> Config:
    """Read a file, a preset or a dictionary.

    `settings` are (flag, "key=value"), and `device` replaces the device of every stage. Steps are
    checked against a 2-D image, unless the file or `for_arrays` allows for others.
    """
    loader = _Loader(source)
    for flag, setting in settings if isinstance(loader.data, dict) else ():
        loader.set_by[_overrides.apply(loader.data, setting, flag)] = f"{flag} {setting}"
    return loader.build(device, for_arrays)


def _plain(value: Any, budget: list[int], depth: int = 0) -> Any:
    """A copy of a caller's dictionary in the types of JSON."""
    budget[0] -= 1
    if budget[0] < 0 or depth > _yaml.MAX_DEPTH:
        raise UsageError("pipeline: the dictionary is too large, or nested too deeply")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, budget, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, budget, depth + 1) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise UsageError(f"pipeline: {value} is not allowed; numbers must be finite")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _Loader:
    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any]) -> None:
        self.file: Path | None = None
        self.lines: dict[Key, int] = {}
        self.set_by: dict[Key, str] = {}
        self.problems: list[tuple[int, str]] = []
        if isinstance(source, Mapping):
            self.name, self.data = "pipeline", _plain(source, [_yaml.MAX_NODES])
            return
        self.name = os.fspath(source)
        try:
            self.data, self.lines, faults = _yaml.parse(self._text())
        except _yaml.YamlError as error:
            raise UsageError(f"{self.name}:{error.line}: {error}") from None
        self.problems += [(fault.line, f"{self.name}:{fault.line}: {fault}") for fault in faults]

    def _text(self) -> str:
        path = Path(os.path.expanduser(self.name))
        if self.name in _presets.names() and not path.is_file():
            return _presets.text(self.name)
        try:
            with path.open("rb") as file:
                self.file = path
                return _yaml.decode(file.read(_yaml.MAX_BYTES + 1))
        except FileNotFoundError:
            guess = "" if path.suffix else " " + did_you_mean(self.name, _presets.names())
            raise UsageError(f"{self.name}: there is no such file or preset.{guess}") from None
        except OSError as error:
            raise UsageError(f"{self.name}: {explain(error)}") from None

    def place(self, key: Key) -> tuple[int, str]:
        for length in reversed(range(len(key) + 1)):
            if key[:length] in self.set_by:
                return 0, self.set_by[key[:length]]
        for length in reversed(range(len(key) + 1)):
            if line := self.lines.get(key[:length]):
                return line, f"{self.name}:{line}"
        return 0, self.name

    def complain(self, key: Key, message: str) -> None:
        line, where = self.place(key)
        inside = ".".join(map(str, key[: 2 if key[:1] == ("stages",) else 1]))
        self.problems.append((line, f"{where}: {inside + ': ' if len(key) > 1 else ''}{message}"))

    @contextmanager
    def checking(self, *key: str | int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.complain((*key, *filter(None, [getattr(error, "argument", None)])), str(error))

    def build(self, device: str | None, for_arrays: bool) -> Config:
        faults = _schema.problems(self.data)
        for key, message in faults:
            self.complain(key, message)
        # What is sound is checked further, so that one run shows every fault.
        broken = {key[:length] for key, _ in faults for length in (1, 2)}
        usable = isinstance(self.data, dict) and ("version",) not in broken
        data = self.data if usable else {}
        given, stored, golden = (
            self._section(data, name, broken) for name in ("input", "output", "golden")
        )
        paths = given.get("path", [])
        inputs = [
            self._location(("input", "path"), p)
            for p in ([paths] if isinstance(paths, str) else paths)
        ]
        self._check_input(given)
        signals = for_arrays or any(
            location.text.endswith((".npy", ".zarr")) for location in inputs
        )
        default = data.get("device", "cpu") if ("device",) not in broken else "cpu"
        stages = self._stages(data, broken, default, device, self._grid(given, signals))
        tolerance = golden.get("tolerance", 0)
        tolerance = (tolerance if isinstance(tolerance, dict) else {"max": tolerance}) or {"max": 0}
        config = Config(
            name=self.name,
            file=self.file,
            version=int(data.get("version", 0)),
            description=data.get("description", ""),
            stages=stages,
            inputs=inputs,
            range=given.get("range", "auto"),
            spacing=given.get("spacing"),
            axes=given.get("axes"),
            mask=self._template("input", "mask", given),
            output=self._template("output", "path", stored),
            dtype=stored.get("dtype"),
            quality=int(stored.get("quality", 95)),
            golden=self._template("golden", "path", golden),
            max_tolerance=tolerance.get("max", math.inf),
            rms_tolerance=tolerance.get("rms", math.inf),
        )
        if self.problems:
            messages = [message for _, message in sorted(self.problems, key=lambda p: p[0])]
            more = ["... and more"] * (len(messages) > _MOST_PROBLEMS)
            raise UsageError("\n".join(messages[:_MOST_PROBLEMS] + more))
        return config

    @staticmethod
    def _section(data: dict[str, Any], name: str, broken: set[Key]) -> dict[str, Any]:
        value = {} if (name,) in broken else data.get(name, {})
        return value if isinstance(value, dict) else {"path": value}

    def _location(self, key: Key, text: str) -> Location:
        if "\ufffd" in text:
            self.complain(
                key, "this path has letters in an unknown code page; save the file as UTF-8"
            )
        elif any(ord(letter) < 32 for letter in text):
            self.complain(key, "this path has a control character; write it on one line")
        typed = any(key[:length] in self.set_by for length in (1, 2))
        base = self.file.parent if self.file and not typed else Path()
        return Location(base, text.replace("\\", "/"))

    def _template(self, section: str, name: str, values: dict[str, Any]) -> Template | None:
        if name in values:
            with self.checking(section, name):
                return Template(self._location((section, name), values[name]), section)
        return None

    def _check_input(self, given: dict[str, Any]) -> None:
        ends, axes = given.get("range"), given.get("axes")
        if isinstance(ends, list) and not -1e30 <= ends[0] < ends[1] <= 1e30:
            self.complain(
                ("input", "range"), f"range must be [black, white] with black < white, not {ends}"
            )
        if axes:
            with self.checking("input", "axes"):
                check_axes(axes, given.get("spacing"))

    @staticmethod
    def _grid(given: dict[str, Any], signals: bool) -> Grid | None:
        """The geometry to check steps against; None if it is not known."""
        spatial = sum(letter in "XYZ" for letter in given.get("axes", ""))
        sides = given.get("spacing") or ([1] * spatial if spatial < 3 else [1, 1])
        if not sides and signals:
            return None
        sides = sides or [1, 1]
        return Grid((2,) * len(sides), tuple(min(side / min(sides), 1e12) for side in sides))

    def _stages(
        self,
        data: dict[str, Any],
        broken: set[Key],
        default: str,
        device: str | None,
        grid: Grid | None,
    ) -> list[Stage]:
        given = data.get("stages")
        if (
            not isinstance(given, list)
            or len(given) > _schema.schema()["properties"]["stages"]["maxItems"]
        ):
            return []
        stages, converted = [], False
        for index, entry in enumerate(given):
            if ("stages", index) in broken:
                converted = True  # It may have been meant as the conversion.
                continue
            with self.checking("stages", index):
                name, rules = entry["stage"], _schema.arguments(entry["stage"])
                full = _versions.defaults(data["version"], name) | entry
                arguments = {key: _schema.normal(full, key, rule) for key, rule in rules.items()}
                chosen = FILTERS[name](**arguments)
                own = check_device(device or entry.get("device", default), chosen.needs)
                places = {key: self.place(("stages", index, key))[1] for key in entry}
                stages.append(Stage(index, arguments, own, chosen, places))
                if isinstance(chosen, MapColour):
                    waiting, converted = converted, False
                    if not waiting:
                        raise ValueError(
                            "map_colour needs a convert_colour with `to: luma` before it"
                        )
                elif isinstance(chosen, ConvertColour):
                    converted |= (chosen.source, chosen.to) == ("rgb", "luma")
                if grid is not None:
                    chosen.plan(TypicalSurvey(grid))
        return stages
