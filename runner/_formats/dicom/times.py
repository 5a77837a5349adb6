"""The time between the volumes of a DICOM series, or what else tells them apart."""

from __future__ import annotations

import numpy as np

from .. import geometry
from ..header import CONTRASTS, Header
from .frames import Frame

#: Volumes that differ in one of these are different measurements, and no time points. Each comes
#: with the group in which an enhanced file keeps it.
_CONTRASTS = (
    ("EchoTime", "MREcho"),
    ("EffectiveEchoTime", "MREcho"),
    ("InversionTime", "MRModifier"),
    ("InversionTimes", "MRModifier"),
    ("FlipAngle", "MRTimingAndRelatedParameters"),
    ("KVP", "CTXRayDetails"),
)


def read_times(header: Header, frames: list[Frame]) -> None:
    """Set the interval, given one frame of each time point."""
    data = frames[0].dataset
    triggers = [float(frame.dataset.get("TriggerTime") or 0) for frame in frames]
    if len({tuple(str(frame.get(*key)) for key in _CONTRASTS) for frame in frames}) > 1:
        header.extras[CONTRASTS] = ("DICOM",)
    elif step := data.get("FrameTime") or data.get("TemporalResolution"):
        geometry.set_interval(header, step, "ms")
    elif len(frames) > 1 and data.get("FrameTimeVector"):
        geometry.set_interval_from_times(
            header, np.cumsum(np.array(data.FrameTimeVector, float)), "ms", ("DICOM",)
        )
    elif len(set(triggers)) > 1:
        geometry.set_interval_from_times(header, triggers, "ms", ("DICOM",))
    else:
        seconds = [frame.seconds for frame in frames]
        geometry.set_interval_from_times(header, seconds, "s", ("DICOM",))
        # Echo-planar MR takes a volume in each repetition. Its clock is coarser, or was erased.
        step = frames[0].get("RepetitionTime", "MRTimingAndRelatedParameters")
        is_echo_planar = (
            "EP" in (data.get("ScanningSequence") or ())
            or data.get("EchoPlanarPulseSequence") == "YES"
        )
        mean_ms = 1000 * np.ptp(seconds) / max(len(frames) - 1, 1)
        if step and is_echo_planar and (not mean_ms or abs(mean_ms / float(step) - 1) < 0.1):
            geometry.set_interval(header, step, "ms")
            header.extras.pop("the times of its frames", None)
        elif len(frames) > 1 and not mean_ms:
            header.extras["what tells its volumes apart"] = ("DICOM",)
