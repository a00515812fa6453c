"""The ``msab`` command. Commands are imported only when run, since Stone Soup is slow to load."""

from __future__ import annotations

import gc
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from stonesoup_msab.files.output import discard_standard_output

from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0, 1 for bad input or a failed run, 2 for bad arguments, 130 if interrupted."""
    args = parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    # So that being told to stop also removes a half-written file.
    earlier = {stop: signal.signal(stop, signal.default_int_handler) for stop in stop_signals()}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if argv is None:
                # Else collections keep walking all that SciPy has loaded, and every live state.
                gc.set_threshold(0)
            command = import_module(f"{__name__}.{args.command}")
            if argv is None:
                gc.freeze()
                gc.set_threshold(50_000)
            command.run(args)
    except (KeyboardInterrupt, SystemError) as raised:
        cause: BaseException | None = raised
        while isinstance(cause, SystemError):  # So Numba passes an interrupt on.
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        _say("interrupted")
        return 130
    except BrokenPipeError:
        discard_standard_output()  # Its reader has had all that it wants.
    except MemoryError:
        _say("error: out of memory")
        return 1
    except (ValueError, OSError) as error:
        _say(f"error: {error}")
        return 1
    finally:
        for stop, handler in earlier.items():
            signal.signal(stop, handler)
    return 0


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, a request to end, and a closed terminal; but none that is ignored, as by nohup."""
    stops = (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP"))
    return [stop for stop in stops if stop and signal.getsignal(stop) != signal.SIG_IGN]


def _say(message: str) -> None:
    print("msab:", " ".join(message.splitlines()), file=sys.stderr)


def _show_warning(message: Any, *args: Any, **kwargs: Any) -> None:
    _say(f"warning: {message}")
