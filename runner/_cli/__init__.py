"""The `pipeline` command."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from ..._base.errors import DeviceError
from ..._base.version import __version__
from .._errors import UsageError, diagnose, trace
from .terminal import Interrupted, complain

#: The module of each command.
_COMMANDS = {
    **{
        name: name
        for name in ("run", "tune", "sweep", "test", "noise", "blur", "learn", "info", "devices")
    },
    **dict.fromkeys(("validate", "init", "presets", "stages", "schema"), "listings"),
}


def _set_debug(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.ensure_object(dict)["debug"] = value


#: Every command gets it, since any of them may meet a fault.
_debug_option = click.option(
    "--debug",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_set_debug,
    help="Print a traceback with each error.",
)


class _OnDemand(click.Group):
    """Imports only the command that is asked for. To suggest one for a typo, it imports all."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for name in [cmd_name] if cmd_name in _COMMANDS else _COMMANDS:
            if name not in self.commands:
                command = getattr(import_module(f".{_COMMANDS[name]}", __name__), name)
                self.add_command(_debug_option(command))
        return self.commands.get(cmd_name)


@click.group(
    cls=_OnDemand, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80}
)
@click.version_option(__version__, message="imdiffuse %(version)s")
def pipeline() -> None:
    """Denoise, sharpen and enhance images by nonlinear diffusion.

    CONFIG is a YAML file or the name of a preset. Try: pipeline run denoise photo.jpg -o clean.png

    Exit status: 0 done; 1 an image failed or a golden differs; 2 wrong usage or an invalid
    config; 130 interrupted.
    """


def _interrupt(number: int, _: object) -> NoReturn:
    raise Interrupted(number)


def status(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    flags: dict[str, bool] = {}
    try:
        # On Windows, click would expand a quoted glob, and so lose the folders that it spans.
        mode = {"standalone_mode": False, "windows_expand_args": False, "obj": flags}
        return int(pipeline.main(arguments, "pipeline", **mode) or 0)  # type: ignore[call-overload]
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (Interrupted, click.Abort) as stop:
        complain("interrupted" + getattr(stop, "note", ""))
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    except Exception as error:
        complain(diagnose(error) + (f"\n{trace(error)}" if flags.get("debug") else ""))
        return 2 if isinstance(error, UsageError | DeviceError) else 1


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name, 0) for name in ("SIGINT", "SIGTERM", "SIGHUP")):
            # SIGHUP, which is signal 1, stays ignored under nohup.
            if number and (number != 1 or signal.getsignal(number) != signal.SIG_IGN):
                signal.signal(number, _interrupt)
    # Collect garbage rarely: imports make none, and scanning their objects takes a tenth of a
    # short run.
    gc.set_threshold(100_000)
    # The idle threads of NumPy's BLAS would spin on the cores that the filters need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
    code = status()
    gc.freeze()
    sys.exit(code)
