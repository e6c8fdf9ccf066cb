"""How `--help` is laid out: commands and options under headings, and an example of each command."""

from collections import defaultdict
from collections.abc import Iterator

import click

_SCENE = "--time 2024-06-01T12:00Z --latitude-deg 51.48 --longitude-deg 0"

# Each command, under its heading, with its summary. It is defined in the module of its name.
COMMANDS = {
    "Solve files, with no service": {
        "track": "Solve whole recordings, and save them as a map or a table.",
        "fix": "Find the position and time of one capture.",
        "download": "Download satellite orbits, so that you can solve offline later.",
        "inspect": "List a capture's satellites, and check its sample format.",
        "receive": "Solve a capture of 37 s or more, without orbit files or a time.",
    },
    "Run a service": {
        "serve": "Start the service and its dashboard.",
        "worker": "Solve snapshots for a service that runs on several machines.",
        "keys": "Create, list and revoke API keys.",
        "ephemeris": "Show, download, import and withdraw the service's orbit files.",
        "codes": "Import the code tables that are needed to use Galileo.",
        "places": "Import the positions of mobile cells and Wi-Fi access points.",
        "backup": "Back up the SQLite database, even while the service is running.",
    },
    "Use a running service": {
        "upload": "Upload a recording, and wait for the service to solve it.",
        "export": "Download fixes as CSV, GPX, KML or another track format.",
        "solve": "Solve stored snapshots again, with corrections.",
    },
    "Design a tracker": {
        "simulate": "Write a simulated capture or recording.",
        "budget": "Estimate the weakest usable signal, and a snapshot's size.",
        "bench": "Measure how fast this computer solves snapshots.",
    },
    "Laboratory": {
        "channel": "Measure how much a site weakens each satellite's signal.",
    },
}

EXAMPLES = {
    "track": "walk.json --out walk.csv --out walk.html",
    "fix": "capture.sigmf-meta --nav brdc.rnx.gz",
    "download": "--from 2024-06-01 --to 2024-06-30",
    "inspect": "capture.bin --profile rtl-sdr",
    "receive": "long.sigmf-meta",
    "serve": "--demo --open",
    "worker": "--workers 4",
    "keys create": "--role viewer --group otters",
    "keys list": "--device-id heron-7",
    "keys revoke": "815e7143-bebb-4076-9e5f-7850172b880e",
    "ephemeris import": "brdc.rnx.gz",
    "ephemeris status": "--since 2024-06-01",
    "ephemeris sync": "--from 2024-06-01 --to 2024-06-30",
    "ephemeris files": "--day 2024-06-01",
    "ephemeris withdraw": "12",
    "codes import": "e1b.csv e1c.csv",
    "places cells": "242.csv.gz",
    "places access-points": "depot.csv",
    "backup": "copy.db",
    "upload": "walk.json --key $KEY --device-id heron-7",
    "export": "track.gpx --key $KEY --device-id heron-7",
    "solve": "--key $KEY --status no_fix --clock-offset-s -7200",
    "simulate": f"--out capture {_SCENE}",
    "budget": "--duration-ms 100 --bits 2",
    "bench": "--snapshots 50",
    "channel": "roof.sigmf-meta hall.sigmf-meta --nav roof.nav --integration-s 0.2",
}

_FORMAT = (
    "profile",
    "encoding",
    "bit_order",
    "levels",
    "conjugate",
    "sample_rate_hz",
    "if_hz",
    "centre_frequency_hz",
    "other_format",
)
_HINTS = ("captured_at", "clock_offset_s", "time_uncertainty_s", "frequency_uncertainty_hz", "prior_")
_LABORATORY = ("signal", "combs", "site", "reference")
_SECTIONS = {
    "Sample format": _FORMAT,
    "Hints about the time, oscillator and position": _HINTS,
    "Laboratory": _LABORATORY,
}
_INDENT = 13  # of a summary in the list of commands


class Command(click.Command):
    """Lays out the help of a command, or of a group of them, which `described` gives it."""

    path: str

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if "--nav" in args:
            from app.cli.navigation import claim_expanded

            args = claim_expanded(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = defaultdict(list)
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                records[_section_of(self.path, param.name or "")].append(record)
        for title in ("Options", *_SECTIONS):
            if records[title]:
                with formatter.section(title):
                    formatter.write_dl(records[title])
        if isinstance(self, click.Group):
            with formatter.section("Commands"):
                formatter.write_dl([(name, _first_sentence(each)) for name, each in self.commands.items()])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        examples = list(examples_of(self.path))
        with formatter.section("Examples" if len(examples) > 1 else "Example"):
            for example in examples:
                _write_example(formatter, example, indent=2)


class CommandGroup(Command, click.Group):
    pass


def described(command: click.Command, path: str) -> click.Command:
    """Return the same command with this module's help."""
    result = CommandGroup(command.name) if isinstance(command, click.Group) else Command(command.name)
    vars(result).update(vars(command), path=path)
    if isinstance(result, CommandGroup):
        result.commands = {name: described(each, f"{path} {name}") for name, each in result.commands.items()}
    return result


def examples_of(path: str) -> Iterator[str]:
    for name, arguments in EXAMPLES.items():
        if path in (name, name.partition(" ")[0]):
            yield f"millifix {name} {arguments}"


def write_commands(formatter: click.HelpFormatter) -> None:
    """It imports none of them, so it is quick."""
    for title, summaries in COMMANDS.items():
        with formatter.section(title):
            for name, summary in summaries.items():
                formatter.write(f"  {name}".ljust(_INDENT) + summary + "\n")
                _write_example(formatter, "$ " + next(examples_of(name)), indent=_INDENT + 2)


def _write_example(formatter: click.HelpFormatter, example: str, *, indent: int) -> None:
    """Break a long one between options, as a shell would take it."""
    line, *options = example.split(" --")
    line = " " * indent + line
    for option in options:
        if len(f"{line} --{option} \\") > formatter.width:
            formatter.write(line + " \\\n")
            line = " " * (indent + 3)
        line += f" --{option}"
    formatter.write(line + "\n")


def _section_of(path: str, option: str) -> str:
    if path == "budget" or (path, option) == ("simulate", "signal"):
        return "Options"  # the same names, with everyday meanings
    return next((title for title, names in _SECTIONS.items() if option.startswith(names)), "Options")


def _first_sentence(command: click.Command) -> str:
    return command.get_short_help_str(limit=200)
