"""The options that several commands share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import click

from ..._core.devices import MAX_THREADS, Devices, Needs, check_device
from .._config import Config, load, overrides
from .._errors import UsageError


class Interrupted(BaseException):
    """Not KeyboardInterrupt, which click would turn into exit status 1."""

    #: To follow the word "interrupted".
    note = ""


def _device(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    try:
        return None if value is None else check_device(value, Needs())
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _debug(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.ensure_object(dict)["debug"] = value


device = click.option(
    "--device",
    callback=_device,
    metavar="D",
    help="cpu, opencl, opencl:N, opencl:NAME or auto, for all stages.",
)
threads = click.option(
    "--threads", type=click.IntRange(1, MAX_THREADS), metavar="N", help="CPU threads for each job."
)
changes = click.option(
    "--set",
    "changes",
    multiple=True,
    callback=lambda _, __, texts: [overrides.from_option(text) for text in texts],
    metavar="KEY=VALUE",
    help="Change the config, as in diffuse.time=5. A stage goes by its name, by its kind, or as "
    "stages.N, counted from 0.",
)
debug = click.option(
    "--debug",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_debug,
    help="Print a traceback with each error.",
)


def load_all(
    names: Sequence[str], device: str | None = None, thorough: bool = False
) -> list[Config]:
    """Report the faults of all configs together."""
    configs, faults = [], []
    for name in dict.fromkeys(names):
        try:
            configs.append(load(name, device=device, thorough=thorough))
        except UsageError as error:
            faults.append(str(error))
    if faults:
        raise UsageError("\n".join(faults))
    return configs


def require_devices(configs: Iterable[Config]) -> None:
    """Refuse a device that this machine lacks, before any work."""
    try:
        devices = Devices()
    except ValueError as error:
        raise UsageError(str(error)) from error
    for stage in (stage for config in configs for stage in config.stages):
        try:
            devices.choose(stage.device, stage.needs)
        except ValueError as error:
            raise UsageError(f"{stage.place(error)}: {error}") from error
