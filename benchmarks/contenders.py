"""Starts the gateway, its peers and the backend, each pinned to its core."""

import csv
import hashlib
import os
import re
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
import yaml

from benchmarks.wrk import LOAD_CORE, SERVER_CORE, pinned
from tests.support.gateway import COMMAND, PASSWORD, run_command
from tests.support.waiting import accepts, free_port, until

KEY_FORMAT = "ok_live_%064x"
KEYS_PER_USER = 10
CREDENTIALS = {"email": "user-0@example.com", "password": PASSWORD}
LUA_MODULES = [f"/usr/lib/nginx/modules/{name}_module.so" for name in ("ndk_http", "ngx_http_lua")]


def template(name, **values):
    text = (Path(__file__).with_name("peers") / name).read_text()
    return re.sub(r"@(\w+)@", lambda match: str(values[match[1]]), text)


@dataclass(frozen=True)
class Contender:
    port: int
    process: psutil.Process

    def resident_mb(self, peak=False):
        """Of the one process that serves requests; `peak` is the most it has ever held."""
        workers = [each for each in self.process.children() if "worker" in " ".join(each.cmdline())]
        status = Path(f"/proc/{(workers or [self.process])[0].pid}/status").read_text()
        return int(re.search(rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+)", status)[1]) / 1024

    def log_in(self):
        url = f"http://127.0.0.1:{self.port}/api/v2/auth/login"
        return httpx.post(url, json=CREDENTIALS, trust_env=False, timeout=60).raise_for_status()


class Stage(ExitStack):
    """All that it starts stops when it is left."""

    def __init__(self, folder, stores=None):
        super().__init__()
        self.stores = Path(stores or folder).absolute()
        self.folder = Path(folder)
        self.folder.chmod(0o755)  # as root, nginx's worker runs as nobody

    def start_backend(self):
        large = self.folder / "large"
        large.write_bytes(os.urandom(2**20) * 100)
        self.backend = self._nginx(
            LOAD_CORE, lambda port: template("backend.conf", port=port, large=large)
        )

    def seed(self, keys):
        """A store of that many keys, filled as a user would: by `import`."""
        folder = self.stores / f"store-{keys}"
        if (folder / "filled").exists():
            return folder
        folder.mkdir(parents=True, exist_ok=True)
        since = "2026-01-01T00:00:00Z"
        tables = {
            "organizations": ("id name", [("org-1", "Benchmark")]),
            "users": (
                "id email name organization_id is_admin is_active password_hash",
                (
                    (f"user-{n}", f"user-{n}@example.com", f"User {n}", "org-1", "f", "t", "")
                    for n in range(keys // KEYS_PER_USER)
                ),
            ),
            "keys": (
                "id key_hash key_prefix user_id name is_active created_at expires_at",
                (
                    (
                        f"key-{n}",
                        _hash(n),
                        "ok_live_0000",
                        f"user-{n // KEYS_PER_USER}",
                        "k",
                        "t",
                        since,
                        "",
                    )
                    for n in range(keys)
                ),
            ),
        }
        for name, (header, rows) in tables.items():
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerow(header.split())
                csv.writer(file).writerows(rows)
        config = ["--config", self._gateway_config(folder, folder, 0)]
        run_command("import", *(folder / f"{name}.csv" for name in tables), *config)
        email = ["--email", CREDENTIALS["email"]]
        run_command("users", "set-password", *email, "--password-stdin", *config, stdin=PASSWORD)
        (folder / "filled").touch()
        return folder

    def gateway(self, store, logged=False, http="llhttp"):
        """Its embedded store runs on its core."""
        port, folder = self._place()
        config = self._gateway_config(folder, store, port, logged, http)
        command = COMMAND, "serve", "--config", config
        return self._start(SERVER_CORE, port, folder, *command, ready_line="Listening on")

    def admin_key(self, gateway):
        email = ["--email", f"admin-{gateway.port}@example.com", "--name", "Admin"]
        config = ["--config", self.folder / str(gateway.port) / "gateway.yaml"]
        run_command("users", "create", *email, "--organization", "Benchmark", "--admin", *config)
        return run_command("keys", "create", *email, *config).stdout.strip()

    def auth_service(self, core):
        return self._nginx(core, lambda port: template("auth-service.conf", port=port))

    def nginx_auth_request(self, auth, logged=False):
        pool = f"server 127.0.0.1:{auth.port}; keepalive 128; keepalive_requests 100000000;"
        return self._nginx_proxy(f"upstream auth {{ {pool} }}", "auth-request.conf", logged)

    def nginx_lua(self, keys, jwt, logged=False):
        table = template("lua-table.conf", keys=keys, jwt=jwt)
        return self._nginx_proxy(table, "lua-check.conf", logged, LUA_MODULES)

    def caddy(self, auth, logged=False):
        port, folder = self._place()
        log = f"log {{\n\t\toutput file {folder}/access.log\n\t}}" if logged else ""
        text = template("Caddyfile", port=port, auth=auth.port, backend=self.backend.port, log=log)
        (folder / "Caddyfile").write_text(text)
        home = [f"{name}={folder}" for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")]
        return self._start(SERVER_CORE, port, folder, "env", *home, "caddy", "run")

    def _gateway_config(self, folder, store, port, logged=False, http="llhttp"):
        limit = {"limit": 10**9, "window": "1m"}
        settings = {
            "server": {"listen": port, "http": http},
            "ops": {"listen": 0} if logged else {},
            "log": {"access": logged},
            "store": {"data_dir": str(store / "data")},
            "tokens": {"access_ttl": "1d"},
            "upstreams": {"app": {"targets": self.backend.port}},
            "routes": [
                {"path": "/", "upstream": "app"},
                {"path": "/limited", "upstream": "app", "rate_limit": limit},
            ],
        }
        (folder / "gateway.yaml").write_text(yaml.safe_dump(settings))
        return folder / "gateway.yaml"

    def _nginx_proxy(self, preamble, check, logged, modules=()):
        def http(port):
            log = f"access_log {self.folder}/{port}/access.log json buffer=64k;" if logged else ""
            return preamble + template(
                "proxy.conf", port=port, backend=self.backend.port, check=template(check), log=log
            )

        return self._nginx(SERVER_CORE, http, modules)

    def _nginx(self, core, http, modules=()):
        port, folder = self._place()
        loads = "".join(f"load_module {module};" for module in modules)
        config = folder / "nginx.conf"
        config.write_text(template("nginx.conf", modules=loads, folder=folder, http=http(port)))
        return self._start(core, port, folder, "nginx", "-e", "stderr", "-c", config)

    def _place(self):
        port = free_port()
        (self.folder / str(port)).mkdir()
        return port, self.folder / str(port)

    def _start(self, core, port, folder, *command, ready_line=""):
        with (folder / "output").open("w") as output:
            process = subprocess.Popen(
                pinned(core, *command), cwd=folder, stdout=output, stderr=output
            )
        self.callback(process.wait)
        self.callback(process.terminate)

        def is_ready():
            return accepts(port) and ready_line in (folder / "output").read_text()

        until(lambda: is_ready() or process.poll() is not None, timeout=300)
        assert process.poll() is None, (folder / "output").read_text()
        return Contender(port, psutil.Process(process.pid))


def _hash(number):
    return hashlib.sha256((KEY_FORMAT % number).encode()).hexdigest()
