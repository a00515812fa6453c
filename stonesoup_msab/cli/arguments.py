"""The commands and their flags."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from stonesoup_msab.files.dialect import CHOICES, MAX_LINE, Dialect
from stonesoup_msab.jobs.options import CUTOFF, Options


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _number(kind: type, least: float, wanted: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if least <= kind(text) < math.inf:
                return kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


def _cutoff(add: Callable[..., Any]) -> None:
    words = "metres beyond which a track is not a true target's (default %(default)g)"
    add("--cutoff", type=_POSITIVE, default=CUTOFF, help=words)


def _pair(text: str) -> tuple[str, str]:
    ours, _, theirs = (part.strip() for part in text.partition("="))
    if not (ours and theirs):
        raise argparse.ArgumentTypeError(f"{text!r} is not OURS=THEIRS, as in identity=MMSI")
    return ours, theirs


_POSITIVE = _number(float, 1e-300, "a number above zero")
_NOT_NEGATIVE = _number(float, 0, "a number of at least zero")
_COUNT = _number(int, 1, "a whole number above zero")
_NUMBER = _number(float, -1e19, "a number")
_AREA: dict[str, Any] = {"type": _NUMBER, "nargs": 4, "metavar": ("X0", "X1", "Y0", "Y1")}
_SEED = _number(int, 0, "a whole number of at least zero")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="msab", description="Track targets that several sensors see.")
    top.add_argument("--version", action="version", version=version("stonesoup-msab"))
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add, summary in (
        (_track, "turn CSV detections into CSV tracks"),
        (_calibrate, "learn the sensors from CSV detections, with no truth"),
        (_score, "compare a tracks file with the truth"),
        (_run, "run and compare the Stone Soup trackers in a YAML file"),
        (_demo, "simulate the paper's scenario 2, track it and save a picture"),
        (_study, "repeat the paper's experiments"),
    ):
        add(commands.add_parser(add.__name__[1:], help=summary, description=summary))
    return top


def _track(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("detections", type=Path, nargs="+", help="one or more CSV files, or - for a stream")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="CSV",
        help="the tracks: CSV, .geojson, or - for standard output",
    )
    add(
        "--earlier-states",
        action="store_true",
        help="also write the states that a track had while it was too unlikely to report",
    )
    add(
        "--associations",
        type=Path,
        metavar="CSV",
        help="also write each input row's track, and that probability",
    )
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="save a picture (.png, .svg, .pdf) or a replay (.html)",
    )
    add("--truth", type=Path, metavar="CSV", help="true paths, to draw in the plot")
    _cutoff(add)
    add("--save-config", type=Path, metavar="YAML", help="save this run's tracker for 'msab run'")
    where = command.add_mutually_exclusive_group().add_argument
    where("--workers", type=_COUNT, metavar="N", help="share a long recording among N processes")
    where("--scheduler", metavar="ADDRESS", help="or among the workers of a Dask cluster")
    _settings(command)


def _calibrate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("detections", type=Path, nargs="+", help="one or more CSV files")
    add("-o", "--output", type=Path, required=True, metavar="CSV", help="the learnt sensors file")
    add("--plot", type=Path, metavar="FILE", help="residuals and clutter maps (.png, .svg, .pdf)")
    _settings(command)


def _settings(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("sensors").add_argument
    add("--sensors", type=Path, metavar="CSV", help="one row a sensor; whatever it lacks is learnt")
    add("--learn", action="store_true", help="take the sensors file as only a first guess")
    add = command.add_argument_group("time").add_argument
    add(
        "--every",
        type=_number(float, 1e-3, "a number of at least 0.001"),
        metavar="S",
        help="write the tracks at each multiple of S seconds (default: at each time stamp, or "
        "once a shortest period if each detection has its own time)",
    )
    add(
        "--max-delay",
        type=_NOT_NEGATIVE,
        metavar="S",
        help="in a stream, wait S seconds for late rows, and leave out later ones (default: as "
        "long as rows are seen to be late, up to 10)",
    )
    add = command.add_argument_group("targets").add_argument
    for name, kind, meaning in (
        ("speed", _POSITIVE, "sigma of a new target's velocity, m/s"),
        ("process-noise", _NOT_NEGATIVE, "of the constant-velocity model, m^2/s^3"),
        ("birth-rate", _POSITIVE, "new targets a second"),
        ("initial-targets", _NOT_NEGATIVE, "targets expected at the first scan"),
        ("lifetime", _POSITIVE, "a target's mean life in seconds"),
    ):
        add(f"--{name}", type=kind, help=f"{meaning} (default: learnt)")
    add(
        "--max-acceleration",
        type=_POSITIVE,
        metavar="A",
        help="m/s^2: follow manoeuvres of up to A with several motion models; --process-noise is "
        "then that of the straight legs",
    )
    add("--area", **_AREA, help="where targets appear (default: as the detections show)")
    add(
        "--heights",
        type=_NUMBER,
        nargs=2,
        metavar=("Z0", "Z1"),
        help="the same for z in 3D; altitudes, with latitude and longitude",
    )
    add(
        "--time-out-of-view",
        type=_POSITIVE,
        default=Options.time_out_of_view,
        help="seconds outside every field of view after which a track ends (default %(default)g)",
    )
    add(
        "--class-column",
        metavar="NAME",
        help="a column, such as colour, on which one target's detections agree 9 times in 10",
    )
    add = command.add_argument_group("method").add_argument
    add(
        "--existence-threshold",
        type=_number(float, 0, "a probability"),
        metavar="P",
        help="likelier tracks are reported (default 0.5, and 0.98 before a second look)",
    )
    add(
        "--smooth",
        action="store_true",
        help="revise the tracks in hindsight: their states, starts, ends and ids",
    )
    add("--keep-bias", action="store_true", help="do not learn and subtract sensors' offsets")
    add(
        "--keep-settings",
        action="store_true",
        help="keep each setting as given or first learnt, even if later scans contradict it",
    )
    add("--filter", choices=("lmb", "glmb"), default="lmb", help="default %(default)s")
    add(
        "--particles", type=_COUNT, metavar="N", help="Monte Carlo births and tracks of N particles"
    )
    add("--seed", type=_SEED, default=0, help="default %(default)s")
    for name in ("sensors", "detections", "tuples", "particles"):
        add(f"--max-{name}", type=_COUNT, metavar="N", help=f"change the limit on {name}")
    _dialect(command, angles=True)


def _score(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("tracks", type=Path, help="CSV with time, id, and x, y or latitude, longitude")
    add("truth", type=Path, help="the same; its times are the ones scored")
    _cutoff(add)
    add(
        "--order",
        type=_number(float, 1, "a number of at least 1"),
        default=1.0,
        help="of OSPA(2) and GOSPA (default %(default)g)",
    )
    add("--window", type=_COUNT, default=5, help="of OSPA(2), in scans (default %(default)s)")
    add(
        "--track-times",
        action="store_true",
        help="leave out times with no track, as when truth is sampled between the scans",
    )
    add(
        "--interpolate",
        action="store_true",
        help="score at the tracks' times, with the truth interpolated linearly to them",
    )
    add("--area", **_AREA, help="score only what is in this region, by the tracks' x and y")
    _dialect(command, angles=False)


def _run(command: argparse.ArgumentParser) -> None:
    command.add_argument("config", type=Path, help="Stone Soup YAML, to be trusted like code")
    command.add_argument("-o", "--output", type=Path, metavar="CSV", help="write the tracks here")


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("msab-demo.png"),
        metavar="FILE",
        help="a picture, or an .html replay (default %(default)s)",
    )
    command.add_argument("--seed", type=_SEED, default=0, help="default %(default)s")


def _study(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("msab-study"),
        metavar="FOLDER",
        help="for runs, table and figures; a study there is resumed (default %(default)s)",
    )
    add("--runs", type=_COUNT, default=100, help="of each case (default %(default)s)")
    add(
        "--scenarios",
        nargs="+",
        choices=("1", "1-rad", "2"),
        default=["1", "1-rad", "2"],
        help="1 reads the paper's bearing noise of 0.25 as degrees, and 1-rad as radians",
    )
    add("--filters", nargs="+", choices=("lmb", "glmb"), default=["lmb", "glmb"])
    add(
        "--births",
        nargs="+",
        choices=("uniform", "published", "default"),
        default=["uniform", "published", "default"],
    )
    add("--scans", type=_COUNT, default=100, help="in a run (default %(default)s)")
    add(
        "--grid",
        type=_COUNT,
        default=10,
        metavar="N",
        help="the uniform birth has N by N components (default %(default)s)",
    )
    add("--seed", type=_SEED, default=0, help="default %(default)s")
    where = command.add_mutually_exclusive_group().add_argument
    where("--workers", type=_COUNT, help="local processes (default: one a core)")
    where("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on instead")


def _dialect(command: argparse.ArgumentParser, angles: bool) -> None:
    add = command.add_argument_group("files").add_argument
    if angles:
        add(
            "--degrees",
            action="store_true",
            help="angles with no unit in their header, in all files, are degrees",
        )
        add("--compass", action="store_true", help="bearings run clockwise from north (+y)")
    add(
        "--column",
        type=_pair,
        action="append",
        metavar="OURS=THEIRS",
        help="read a column under its own heading, as in identity=MMSI; repeatable",
    )
    add("--time-unit", choices=CHOICES["time_unit"], help="of times that are numbers")
    add("--date-order", choices=CHOICES["date_order"], help="of dates such as 01/02/2024")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="'.' or ','")
    add(
        "--max-line",
        type=_COUNT,
        default=MAX_LINE,
        metavar="N",
        help="the longest line, in characters (default %(default)s)",
    )


def dialect_of(args: argparse.Namespace) -> Dialect:
    names = vars(args).keys() & Dialect.__dataclass_fields__
    columns = dict(args.column) if args.column else None
    return Dialect(**{name: getattr(args, name) for name in names}, columns=columns)
