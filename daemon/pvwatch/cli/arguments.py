"""Every command's flags."""

import argparse
from datetime import datetime
from pathlib import Path

from pvwatch import __version__

DEFAULT_STATION = Path("station.toml")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="pvwatch", description="Measures, models and watches a photovoltaic test roof.")
    top.add_argument("--version", action="version", version=f"pvwatch {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, job: str, *, station: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=job, description=job[0].upper() + job[1:] + ".", allow_abbrev=False)
        if station:
            told = f"the station file (default: {DEFAULT_STATION})"
            sub.add_argument("-c", "--config", type=Path, default=DEFAULT_STATION, metavar="FILE", help=told)
        return sub

    demo = command("demo", "run a simulated rooftop and the daemon together, with no set-up", station=False)
    _duration(demo)

    command("check", "validate a station file, and say what each model lacks")

    command("run", "run the daemon until SIGTERM or Ctrl-C")

    simulate = command("simulate", "serve a station's instruments, and write a copy of its file that points at them")
    simulate.add_argument("--out", type=Path, metavar="FILE", help="the copy (default: NAME.simulated.toml)")
    simulate.add_argument("--seed", type=int, default=0, help="chooses the weather")
    simulate.add_argument("--sunny", action="store_true", help="start on a summer's late morning, whatever the time")
    simulate.add_argument("--play", type=Path, metavar="CSV", help="play a measured file instead of simulated weather")
    simulate.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND:SUBJECT[@START][+DURATION]",
        help="hot:MODULE, open:DEVICE.CHANNEL, or silent, late, checksum or unplugged:DEVICE; repeatable",
    )
    _duration(simulate)

    export = command("export", "write the archive as CSV")
    _period(export)
    export.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    export.add_argument("--channels", action="store_true", help="every channel's statistics instead of the results")

    command("models", "list the models, their inputs and their sources", station=False)
    return top


def _duration(command: argparse.ArgumentParser) -> None:
    command.add_argument("--duration", type=_seconds, metavar="TIME", help="stop after this long, such as 20s")


def _period(command: argparse.ArgumentParser) -> None:
    told = "2026-06-21 or 2026-06-21T14:30, in the station's time zone unless it has an offset"
    command.add_argument("--from", dest="start", type=_moment, metavar="TIME", help=told)
    command.add_argument("--to", dest="end", type=_moment, metavar="TIME", help="likewise; both ends are included")


def _seconds(text: str) -> float:
    from pvwatch_drivers.schema import parse_duration

    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" is not a time like 2026-06-21 or 2026-06-21T14:30') from None
