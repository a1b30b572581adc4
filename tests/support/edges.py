"""The nginx and Caddy examples in config/, run as shipped but for their ports."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.waiting import accepts, free_port, until

EXAMPLES = Path(__file__).parents[2] / "config"
_NGINX_MAIN = """daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    include example;
}
"""
_CADDY_MAIN = "{\n\tadmin off\n}\nimport example\n"
_EDGES = {
    "nginx": ("nginx.conf", _NGINX_MAIN, ["-e", "stderr", "-p", ".", "-c", "main"]),
    "caddy": ("Caddyfile", _CADDY_MAIN, ["run", "--adapter", "caddyfile", "--config", "main"]),
}


@contextmanager
def running_edge(name, folder, gateway_port, backend_port):
    """Yields the port that it listens on."""
    program = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if not program:
        pytest.skip(f"{name} is not installed")
    example, main, arguments = _EDGES[name]
    port = free_port()
    ports = {":8000": port, ":8080": gateway_port, ":9000": backend_port}
    text = (EXAMPLES / example).read_text()
    (folder / "example").write_text(re.sub("|".join(ports), lambda old: f":{ports[old[0]]}", text))
    (folder / "main").write_text(main)
    environment = os.environ | dict.fromkeys(["XDG_CONFIG_HOME", "XDG_DATA_HOME"], str(folder))
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            [program, *arguments], cwd=folder, env=environment, stdout=log, stderr=log
        ) as process,
    ):
        try:
            until(lambda: accepts(port) or process.poll() is not None, timeout=60)
            assert process.poll() is None, (folder / "log").read_text()
            yield port
        finally:
            process.kill()
