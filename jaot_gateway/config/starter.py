"""The commented file that `init` writes."""

import json
from importlib.resources import files
from pathlib import Path

from jaot_gateway.config.loader import ConfigError, parse_config
from jaot_gateway.errors import SetupError

DEFAULT_UPSTREAM = "http://127.0.0.1:9000"


def write_starter(path: Path, upstream: str = DEFAULT_UPSTREAM) -> None:
    text = files(__package__).joinpath("starter.yaml").read_text()
    text = text.replace(json.dumps(DEFAULT_UPSTREAM), json.dumps(upstream))
    if path.absolute().parent.name != "config":
        text = text.replace("data_dir: ../data", "data_dir: data   ")
    try:
        parse_config(text.encode(), path)
    except ConfigError as error:
        raise SetupError(f"--upstream: {error.message.split(': ', 2)[-1]}") from None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x") as file:
            file.write(text)
    except FileExistsError:
        raise SetupError(f"{path} already exists, and was left as it is") from None
