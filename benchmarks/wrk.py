"""One run of wrk against loopback."""

import json
import os
import random
import subprocess
from dataclasses import dataclass
from pathlib import Path

SERVER_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[-2:]


def pinned(core, *command):
    return ["taskset", "-c", str(core), *map(str, command)]


@dataclass(frozen=True)
class Case:
    name: str
    token: str  # with `tokens` above 1, a format of the token's number
    tokens: int = 1
    path: str = "/"
    status: int = 200
    body_bytes: int = 0
    connections: int = 64
    keep_alive: bool = True
    logged: bool = False
    during_logins: bool = False
    in_megabytes: bool = False
    warm_up_seconds: int = 0


@dataclass(frozen=True)
class Run:
    rate: float  # requests a second, or MB a second
    p50: float
    p99: float
    void_because: str | None


def measure(port, case, seconds):
    command = ["wrk", "-t1", f"-c{case.connections}", f"-d{seconds}s", "--timeout", "30s"]
    command += [] if case.keep_alive else ["-H", "Connection: close"]
    command += ["-s", Path(__file__).with_name("load.lua"), f"http://127.0.0.1:{port}{case.path}"]
    command += ["--", case.status, case.token, case.tokens, random.randrange(case.tokens)]
    output = subprocess.check_output(pinned(LOAD_CORE, *command, case.body_bytes), text=True)
    counts = json.loads(output.splitlines()[-1])

    wrong = counts["refused"] if case.status < 400 else counts["unexpected"]
    faults = {
        f"{wrong} unexpected statuses": wrong,
        f"{counts['socket_errors']} socket errors": counts["socket_errors"],
        "no reply": not counts["requests"],
    }
    amount = counts["bytes"] / 2**20 if case.in_megabytes else counts["requests"]
    void_because = ", ".join(fault for fault, occurred in faults.items() if occurred) or None
    return Run(amount / counts["seconds"], counts["p50"], counts["p99"], void_because)
