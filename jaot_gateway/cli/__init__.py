"""The command line. Commands parse, call and print; they hold no logic of their own."""

import os
import sys
from pathlib import Path

import click

from jaot_gateway import __version__
from jaot_gateway.cli import keys, running, setup, transfer, users
from jaot_gateway.cli.common import config_option
from jaot_gateway.errors import GatewayError, StoreUnavailable


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jaot-gateway")
@config_option
@click.pass_context
def cli(context: click.Context, config_path: Path) -> None:
    """An authentication gateway and reverse proxy. With no command, it serves."""
    context.obj = config_path
    if context.invoked_subcommand is None:
        context.invoke(running.serve, config_path=config_path)


for command in (
    running.serve,
    running.demo,
    setup.init,
    setup.check,
    setup.explain,
    users.users,
    keys.keys,
    transfer.export,
    transfer.import_,
):
    cli.add_command(command)


def main() -> None:
    try:
        cli(prog_name="jaot-gateway")
    except StoreUnavailable as error:
        sys.exit(f"The store (store.url) is not answering: {error.detail}")
    except GatewayError as error:
        sys.exit(error.message)
    except OSError as error:
        sys.exit(f"{os.fsdecode(error.filename or 'Error')}: {error.strerror}")
