"""The `millifix` command. Commands import the web and database stacks only when they run."""

from typing import Any

import click

from app.cli.backup import backup
from app.cli.codes import codes
from app.cli.ephemeris import ephemeris
from app.cli.fix import fix
from app.cli.keys import keys
from app.cli.options import spelt_as_options
from app.cli.serve import serve
from app.cli.simulate import simulate
from app.cli.upload import upload
from app.cli.worker import worker
from app.validation import describe
from millifix import InputError


class _Refusal(click.ClickException):
    exit_code = 2  # 1 means that there was no fix


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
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
    commands=[serve, worker, fix, upload, simulate, ephemeris, codes, keys, backup],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="millifix")
def main() -> None:
    """Position and time from a few milliseconds of raw GNSS samples."""
