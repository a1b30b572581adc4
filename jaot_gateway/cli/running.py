"""serve and demo."""

import asyncio
import json
from pathlib import Path

import click

from jaot_gateway.cli.common import config_option
from jaot_gateway.config import load_config
from jaot_gateway.server.demo import Demo, run_demo
from jaot_gateway.server.supervisor import Supervisor


@click.command()
@config_option
def serve(config_path: Path) -> None:
    """Run the gateway. SIGHUP reloads the config; SIGTERM drains."""
    asyncio.run(Supervisor(lambda: load_config(config_path)).run())


def _print_demo(demo: Demo) -> None:
    credentials = json.dumps({"email": demo.email, "password": demo.password})
    log_in = f"curl -s {demo.url}/api/v2/auth/login -d '{credentials}'"
    click.echo(
        f"""
jaot-gateway is running at {demo.url}, in front of a backend that echoes what it gets.

Call the backend with an API key:
  curl -s {demo.url}/hello -H "Authorization: Bearer {demo.api_key}"

Log in:
  {log_in}

Log in, and call the backend with the access token:
  curl -s {demo.url}/hello -H "Authorization: Bearer $({log_in} | cut -d'"' -f4)"

Dashboard: {demo.url}/_gateway/
  Email:    {demo.email}
  Password: {demo.password}

Without a token, /hello answers 401 and /status is public.
Ctrl-C stops the demo and deletes its data.
"""
    )


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=8080, show_default=True)
@click.option("--config", hidden=True, help="Every command takes it; the demo reads no file.")
def demo(port: int, config: str | None) -> None:
    """Try the gateway before an echo backend, with a fresh admin and key."""
    if config:
        click.echo(f"The demo has its own settings; `serve` uses {config}.", err=True)
    asyncio.run(run_demo(port, _print_demo))
