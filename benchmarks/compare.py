"""`make bench`: the gateway and its peers side by side. docs/performance.md has the method."""

import argparse
import os
import resource
import shutil
import socket
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from benchmarks.contenders import KEY_FORMAT, LUA_MODULES, Stage
from benchmarks.report import Results
from benchmarks.wrk import LOAD_CORE, SERVER_CORE, Case, measure

KEYS, MANY_KEYS, IDLE_CONNECTIONS, LOGIN_CLIENTS = 100_000, 1_000_000, 10_000, 8
OURS, LUA, AUTH_REQUEST, CADDY = (
    "jaot-gateway",
    "nginx + Lua",
    "nginx auth_request",
    "Caddy forward_auth",
)
STOCK = "jaot-gateway on Tornado's connection"
AUTH_ELSEWHERE = "nginx auth_request, auth service on the other core"
LARGE = "jaot-gateway, 1,000,000 keys"
PACKAGES = "wrk nginx libnginx-mod-http-lua caddy"

WARM = Case("warm key", KEY_FORMAT % 0)
COLD = Case("cold keys", KEY_FORMAT, tokens=KEYS)
LISTING = replace(WARM, name="listing a user's keys", path="/api/v2/keys")
LOGGED = replace(WARM, name="access log on", logged=True)
LIMITED = replace(WARM, name="rate-limited route", path="/limited")
JWT = "warm JWT"
USER_QUERIES = {
    "users, page 4,000, one connection": "page=4000",
    "users, search for one, one connection": "search=user-54321@",
    "users, search that matches all, one connection": "search=user",
}

TARGETS = [
    *(
        (f"{case} to {peer}", (case, OURS), (case, peer), "rate", bound)
        for case in (WARM.name, JWT)
        for peer, bound in ((AUTH_REQUEST, 1.3), (CADDY, 5), (LUA, 0.4))
    ),
    *(
        (f"p99 of {case} to {AUTH_REQUEST}", (case, OURS), (case, AUTH_REQUEST), "p99", 1)
        for case in (WARM.name, JWT)
    ),
    ("access log and metrics on to off", (LOGGED.name, OURS), (WARM.name, OURS), "rate", 0.8),
    ("rate-limited to unlimited", (LIMITED.name, OURS), (WARM.name, OURS), "rate", 0.5),
    *(
        (
            f"{case.name}, 1,000,000 to 100,000 keys",
            (case.name, LARGE),
            (case.name, OURS),
            "rate",
            0.9,
        )
        for case in (WARM, COLD, LISTING)
    ),
]


def line_up(stage, with_large_store):
    """Each (case, contender's name, contender), in the order of one round."""
    stage.start_backend()
    store = stage.seed(KEYS)
    ours, auth = stage.gateway(store), stage.auth_service(SERVER_CORE)
    jwt = ours.log_in().json()["access_token"]
    quiet, logging = (
        {
            OURS: stage.gateway(store, logged) if logged else ours,
            AUTH_REQUEST: stage.nginx_auth_request(auth, logged),
            LUA: stage.nginx_lua(KEYS, jwt, logged),
            CADDY: stage.caddy(auth, logged),
        }
        for logged in (False, True)
    )
    variants = {
        AUTH_ELSEWHERE: stage.nginx_auth_request(stage.auth_service(LOAD_CORE)),
        STOCK: stage.gateway(store, http="tornado"),
    }
    large = {LARGE: stage.gateway(stage.seed(MANY_KEYS))} if with_large_store else {}
    cases = [
        (WARM, large | quiet | variants),
        (LOGGED, logging),
        (LIMITED, {name: each for name, each in quiet.items() if name != CADDY}),
        (Case(JWT, jwt), quiet),
        (Case("10,000 keys in rotation", KEY_FORMAT, tokens=10_000, warm_up_seconds=5), quiet),
        (replace(COLD, tokens=MANY_KEYS), large),
        (COLD, quiet),
        (Case("junk keys", "ok_live_f%063x", tokens=10**9, status=401), quiet),
        (replace(WARM, name="1 KB POST", body_bytes=1024), quiet),
        (
            replace(
                WARM,
                name="100 MB download, in MB/s",
                path="/large",
                connections=2,
                in_megabytes=True,
            ),
            quiet,
        ),
        (replace(WARM, name="a new connection each", keep_alive=False), quiet),
        (replace(WARM, name="during a burst of logins", during_logins=True), {OURS: ours}),
        (LISTING, large | {OURS: ours}),
    ]
    for gateway in large.values():  # its million keys belong to 100,000 users
        admin = Case("", stage.admin_key(gateway), connections=1)
        cases += [
            (replace(admin, name=name, path=f"/api/v2/admin/users?{query}"), large)
            for name, query in USER_QUERIES.items()
        ]
    return [(case, *entry) for case, field in cases for entry in field.items()], store


@contextmanager
def logging_in(gateway, rates):
    done, began = threading.Event(), time.monotonic()

    def keep_logging_in():
        return sum(1 for _ in iter(done.is_set, True) if gateway.log_in())

    with ThreadPoolExecutor(LOGIN_CLIENTS) as pool:
        clients = [pool.submit(keep_logging_in) for _ in range(LOGIN_CLIENTS)]
        try:
            yield
        finally:
            done.set()
    rates.append(sum(client.result() for client in clients) / (time.monotonic() - began))


def kb_per_idle_connection(gateway):
    """Each has made one request, as a real keep-alive connection has."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    request = f"GET / HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {WARM.token}\r\n\r\n".encode()
    before = gateway.resident_mb()
    with ExitStack() as open_connections:
        for _ in range(IDLE_CONNECTIONS):
            connection = socket.create_connection(("127.0.0.1", gateway.port), timeout=30)
            open_connections.enter_context(connection).sendall(request)
            assert connection.recv(1000).startswith(b"HTTP/1.1 200")
        return (gateway.resident_mb() - before) * 1024 / IDLE_CONNECTIONS


def parse_arguments():
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2, help="of each run")
    parser.add_argument("--only", action="append", help="cases whose name holds this text")
    parser.add_argument("--no-large-store", action="store_true", help="skip the million keys")
    parser.add_argument("--stores", help="a folder that keeps the filled stores for the next run")
    return parser.parse_args()


def main():
    options = parse_arguments()
    os.environ["PATH"] += ":/usr/sbin"
    programs = map(shutil.which, ("wrk", "nginx", "caddy", "taskset"))
    if not all(programs) or not all(Path(module).exists() for module in LUA_MODULES):
        sys.exit(f"The benchmark needs Debian's packages: apt-get install {PACKAGES}")
    os.sched_setaffinity(0, {LOAD_CORE})
    results, login_rates = Results(), []
    with (
        tempfile.TemporaryDirectory(prefix="jaot-bench-") as folder,
        Stage(folder, options.stores) as stage,
    ):
        print("Filling the stores and starting the contenders", file=sys.stderr)
        runs, store = line_up(stage, not options.no_large_store)
        runs = [run for run in runs if any(text in run[0].name for text in options.only or [""])]
        for contender in {contender for *_, contender in runs}:  # opens its backend connections
            measure(contender.port, WARM, 1)
        for number in range(options.rounds):
            print(f"Round {number + 1} of {options.rounds}", file=sys.stderr)
            for case, name, contender in runs:
                if name == OURS and case.warm_up_seconds:
                    measure(contender.port, case, case.warm_up_seconds)
                with logging_in(contender, login_rates) if case.during_logins else nullcontext():
                    run = measure(contender.port, case, options.seconds)
                results.add(case.name, name, run, contender.resident_mb())
        peak_mb = max(each.resident_mb(peak=True) for _, name, each in runs if name == OURS)
        idle_kb = kb_per_idle_connection(stage.gateway(store))

    results.print_figures([OURS, AUTH_REQUEST, LUA, CADDY])
    results.print_figures([LARGE, STOCK, AUTH_ELSEWHERE])
    results.print_targets(TARGETS)
    print(f"\nAn idle connection, at {IDLE_CONNECTIONS:,}: {idle_kb:.1f} KB (target: under 20)")
    print(f"A worker at its peak, a password being hashed: {peak_mb:.0f} MB (target: under 100)")
    if login_rates:
        print(f"Logins a second during the burst: {sum(login_rates) / len(login_rates):.0f}")
    if results.voids:
        sys.exit("Void runs, left out of the medians:\n" + "\n".join(results.voids))


if __name__ == "__main__":
    main()
