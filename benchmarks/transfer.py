"""Imports generated tables into a Valkey server, exports them, and reports time and memory.

Usage: python -m benchmarks.transfer [KEYS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.gateway import COMMAND
from tests.support.redis_server import RedisServer
from tests.support.transfer import KEYS, ORGANIZATIONS, USERS, Installation, key_row

KEYS_PER_USER = 10
USERS_PER_ORGANIZATION = 10
MIB = 1024 * 1024
MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


def write_tables(folder, keys):
    users = -(-keys // KEYS_PER_USER)
    organizations = -(-users // USERS_PER_ORGANIZATION)
    password_hash = "$2b$12$" + "x" * 53

    def user_row(n):
        return f"{n},u{n}@example.com,User {n},{n % organizations},f,t,{password_hash}\n"

    for name, header, rows in (
        ("organizations", ORGANIZATIONS, (f"{n},Team {n}\n" for n in range(organizations))),
        ("users", USERS, map(user_row, range(users))),
        ("keys", KEYS, (key_row(n, n % users).replace("00Z", "00:00+00") for n in range(keys))),
    ):
        with (folder / f"{name}.csv").open("w") as file:
            file.write(header)
            file.writelines(rows)


def measure(site, server, *arguments):
    def server_seconds():
        return sum(server.cpu_times()[:2])

    started, server_before = time.monotonic(), server_seconds()
    with subprocess.Popen([COMMAND, *arguments, "--config", site.config_path]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    print(
        f"{arguments[0]}: {time.monotonic() - started:.0f} s in all, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU in the command and "
        f"{server_seconds() - server_before:.0f} s in the server, "
        f"peak RSS {usage.ru_maxrss * MAXRSS_UNIT / MIB:.0f} MiB",
        flush=True,
    )


def main(keys=1_000_000):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with RedisServer(folder / "store", "--appendfsync", "always") as redis:
            site, server = Installation(folder, redis.url), psutil.Process(redis.process.pid)
            (folder / "tables").mkdir()
            write_tables(folder / "tables", keys)
            measure(site, server, "import", folder / "tables")
            print(f"server RSS {server.memory_info().rss / MIB:.0f} MiB", flush=True)
            measure(site, server, "export", folder / "export.jsonl")
            print(f"export size {(folder / 'export.jsonl').stat().st_size / MIB:.0f} MiB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
