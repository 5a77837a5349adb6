"""Accounting for all that a file holds: its chunks, boxes, cards or tags.

Each reader lists what it has found, and what it understands: that which it carries over, and that
which cannot change how an image looks or measures. The rest is named in a notice, so that what
nobody foresaw does not become a wrong result in silence.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._errors import ImageError
from .header import Header

#: A notice names so many items, with so many characters each.
_MOST_NAMES, _LONGEST_NAME = 3, 24


def listed(items: Iterable[object], longest: int = _LONGEST_NAME) -> str:
    """The first few of these names. They come from a file, so they may be anything."""
    texts = (item.decode("latin-1") if isinstance(item, bytes) else str(item) for item in items)
    names = [re.sub(r"[^ -~]", "?", text.strip()[:longest]) for text in dict.fromkeys(texts)]
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")


@contextmanager
def optional(header: Header, words: str) -> Iterator[None]:
    """For a step that the pixels do not depend on. If it fails, a notice names what it was for."""
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception:  # Libraries fail in every way on what they do not expect.
        header.notices.append(f"{words} could not be read")


def note_differences(header: Header, parts: str, differing: Iterable[str]) -> None:
    """Name that in which the pages, slices or files of a stack differ, if a header has only one."""
    if words := ", ".join(dict.fromkeys(differing)):
        header.notices.append(f"its {parts} differ in {words}; the first is taken for all")


def account(
    header: Header,
    noun: str,
    found: Iterable[object],
    understood: str,
    kept_by: tuple[str, ...] = (),
) -> None:
    """Name what is `found`, unless the regular expression `understood` matches all of its name.

    `kept_by` are the formats or flavours to which the items are copied. They get no notice.
    """
    names = (item.decode("latin-1") if isinstance(item, bytes) else str(item) for item in found)
    unknown = {name: None for name in names if not re.fullmatch(understood, name, re.DOTALL)}
    if not unknown:
        return
    plural = "" if len(unknown) == 1 else "es" if noun.endswith("x") else "s"
    words = f"its {noun}{plural} {listed(unknown)}"
    if kept_by:
        header.extras[words] = kept_by
    else:
        header.notices.append(f"{words} {'are' if plural else 'is'} not understood, and left out")
