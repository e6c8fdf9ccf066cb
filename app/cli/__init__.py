"""The `millifix` command. Subcommands and their heavy dependencies are imported lazily, for a quick start."""

from importlib import import_module
from typing import Any

import click

from app.cli.help import COMMANDS, described, write_commands
from workers.loading import loading

_COMMANDS = [name for summaries in COMMANDS.values() for name in summaries]


class _Refusal(click.ClickException):
    exit_code = 2  # 1 means that there was no fix


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for name in [cmd_name] if cmd_name in _COMMANDS else _COMMANDS:  # all, to suggest one for a typo
            if name not in self.commands:
                with loading():
                    self.add_command(described(getattr(import_module(f"app.cli.{name}"), name), name))
        return self.commands.get(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_commands(formatter)

    def invoke(self, ctx: click.Context) -> Any:
        with loading():
            from app.cli.options import spelt_as_options
            from millifix import InputError
            from millifix.validation import describe
        try:
            return super().invoke(ctx)
        except InputError as error:
            command = self.commands[ctx.invoked_subcommand or ""]
            raise _Refusal(spelt_as_options(describe(error), command)) from error
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            raise _Refusal(f"{error}. Check the path and its permissions.") from error


@click.group(
    cls=_Commands,
    epilog="Run `millifix COMMAND --help` to see a command's options.",
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="millifix")
def main() -> None:
    """Find position and time from a few milliseconds of raw GNSS (GPS) samples.

    A capture is the raw samples of one moment, and a snapshot is a capture with its time stamp. A recording
    is a file of many snapshots. A fix is a position and time that passed the integrity tests.

    To turn a tracker's file into a map, start with `millifix track`.
    """
