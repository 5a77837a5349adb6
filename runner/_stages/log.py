"""What the stages did to an image: the device, the time and the automatic values."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._run.plan import Plan
from .._image.axes import Part
from .stage import Stage


@dataclass
class StageReport:
    stage: str
    device: str = ""
    #: For how long it was at work, on any chunk.
    seconds: float = 0.0
    #: The automatic values, for each time point and channel in turn.
    chosen: list[dict[str, Any]] = field(default_factory=list)
    #: The same values, each as `--set` takes it.
    settings: list[str] = field(default_factory=list)
    #: Such as "pixels replaced".
    counts: dict[str, int] = field(default_factory=dict)


@dataclass
class Log:
    #: Where `send` leaves the entries of a worker, for `collect` to find.
    folder: Path | None = None
    #: (stage, device, start, stop)
    times: list[list[Any]] = field(default_factory=list)
    #: (stage, part, frame, slot, frames, values, counts)
    choices: list[list[Any]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @contextmanager
    def timing(self, stage: Stage, device: str) -> Iterator[None]:
        start = time.time()
        yield
        self.times.append([stage.index, device, start, time.time()])

    def chose(self, stage: Stage, part: Part, slot: int, plan: Plan) -> None:
        place = stage.index, part.number, part.frame, slot, part.frames
        self.choices.append([*place, plan.chosen, plan.counts])

    def note(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def send(self) -> None:
        if self.folder is not None:
            name = self.folder / os.urandom(8).hex()
            name.write_text(json.dumps([self.times, self.choices, self.notices]))
            name.replace(name.with_suffix(".log"))  # A worker may be killed in mid-write.

    def collect(self) -> None:
        for file in self.folder.glob("*.log") if self.folder else ():
            times, choices, notices = json.loads(file.read_text())
            self.times += times
            self.choices += choices
            self.notices = list(dict.fromkeys(self.notices + notices))

    def reports(self, stages: Sequence[Stage]) -> list[StageReport]:
        return [self._report(stage) for stage in stages]

    def _report(self, stage: Stage) -> StageReport:
        times = [entry[1:] for entry in self.times if entry[0] == stage.index]
        report = StageReport(stage.kind.name, ", ".join(sorted({entry[0] for entry in times})))
        reached = 0.0
        for start, stop in sorted(entry[1:] for entry in times):
            report.seconds += max(stop - max(start, reached), 0)
            reached = max(reached, stop)
        # A task that a cluster had to repeat is here twice.
        entries = {tuple(entry[1:5]): entry for entry in self.choices if entry[0] == stage.index}
        own = {place: entry[5] for place, entry in entries.items()}
        for words, count in (item for entry in entries.values() for item in entry[6].items()):
            report.counts[words] = report.counts.get(words, 0) + count
        report.chosen = [values for _, values in sorted(own.items()) if values]
        for key in dict.fromkeys(key for values in report.chosen for key in values):
            known = {(at[2], at[1]): values[key] for at, values in own.items() if key in values}
            shape = 1 + max(at[2] for at in own), max(at[3] for at in own)
            report.settings.append(f"{stage.label}.{key}={setting_text(key, known, *shape)}")
        return report


def setting_text(key: str, known: dict[tuple[int, int], Any], slots: int, frames: int) -> str:
    """One value, a list by channel, or lists by channel and frame. Gaps take any value."""

    def digits(value: Any) -> str:
        if isinstance(value, dict):
            return json.dumps(value, separators=(",", ":"))
        # Arguments that can be "auto" are rounded to float32, which needs fewer digits.
        single = key != "step" and value < 1e37 and float(np.float32(value)) == value
        return str(np.float32(value)) if single else repr(value)

    def listed(texts: list[str]) -> str:
        return texts[0] if len(set(texts)) == 1 and texts[0][0] != "[" else f"[{','.join(texts)}]"

    any_value = next(iter(known.values()))
    rows = [[known.get((s, f), any_value) for f in range(frames)] for s in range(slots)]
    return listed([listed([digits(value) for value in row]) for row in rows])
