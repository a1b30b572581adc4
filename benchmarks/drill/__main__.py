"""Runs the drill and prints its figures. Exits with 1 if one misses its target."""

import argparse
import asyncio
import math
import sys
from time import monotonic

from benchmarks.drill.faults import FAULTS, SETTLE
from benchmarks.drill.rig import running_rig
from benchmarks.drill.traffic import Callers, Writer, revocation_delays
from jaot_gateway.errors import NotFound

DELAY_SAMPLES = 300
DELAY_TARGET_MS = 20


async def exercise(rig, callers, writer):
    stop = asyncio.Event()
    async with asyncio.TaskGroup() as group:
        group.create_task(callers.run(stop))
        await asyncio.sleep(SETTLE)
        callers.phase = "in health"
        print(callers.phase, file=sys.stderr)
        delays = await revocation_delays(rig, DELAY_SAMPLES)
        group.create_task(writer.run(stop))
        await asyncio.sleep(SETTLE)
        for callers.phase, fault in FAULTS.items():
            began = monotonic()
            await fault(rig, callers, writer)
            print(f"{callers.phase} ({monotonic() - began:.1f} s)", file=sys.stderr)
        stop.set()
    return delays


async def count_lost(store, writer):
    lost = 0
    for key_id in writer.created:
        try:
            key = await store.keys.get(key_id, None)
        except NotFound:
            lost += 1 + (key_id in writer.revoked)
        else:
            lost += key_id in writer.revoked and not key.revoked
    return lost


def percentile_ms(seconds, share):
    return 1000 * sorted(seconds)[math.ceil(share * len(seconds)) - 1]


def errors_in(outcomes):
    return outcomes.total() - outcomes[200]


def report(callers, writer, delays, lost):
    """True if every target is met."""
    failover = callers.outcomes["primary killed"]
    others = [each for each in callers.outcomes.values() if each is not failover]
    other_errors, other_calls = sum(map(errors_in, others)), sum(each.total() for each in others)
    p99 = percentile_ms(delays, 0.99)
    counts = [
        ("Acknowledged writes lost", lost, len(writer.created) + len(writer.revoked)),
        ("Revoked keys admitted past the bound", len(writer.admitted_late), len(writer.revoked)),
        ("Errors for known callers during failover", errors_in(failover), failover.total()),
        ("Errors for known callers at other times", other_errors, other_calls),
    ]
    rows = [(name, f"{bad} of {of}", "0", bad == 0 < of) for name, bad, of in counts]
    rows.append(
        (
            "Revocation delay across gateways, p99",
            f"{p99:.1f} ms (median {percentile_ms(delays, 0.5):.1f})",
            f"under {DELAY_TARGET_MS} ms",
            p99 < DELAY_TARGET_MS,
        )
    )
    print(f"\n{'':42}{'measured':26}target")
    for name, measured, target, is_met in rows:
        print(f"{name:42}{measured:26}{target:13}{'ok' if is_met else 'MISSED'}")
    print(
        f"\nNot counted above:\n"
        f"  requests that died with the killed worker: {callers.lost_with_worker}\n"
        f"  writes that were not acknowledged: {writer.unacknowledged}\n"
        f"  revoked keys admitted within the bound, with the feed down: {writer.admitted_in_bound}"
    )
    for phase, outcomes in callers.outcomes.items():
        if errors_in(outcomes):
            print(f"Outcomes, {phase}: {dict(outcomes)}")
    return all(is_met for *_, is_met in rows)


def main():
    parser = argparse.ArgumentParser(prog="make drill", description=__doc__)
    parser.add_argument(
        "--no-replica-wait", action="store_true", help="show what a failover loses without it"
    )
    with running_rig(wait_for_replicas=0 if parser.parse_args().no_replica_wait else 1) as rig:
        callers, writer = Callers(rig), Writer(rig)
        delays = asyncio.run(exercise(rig, callers, writer))
        lost = rig.gateways[0].in_store(lambda store: count_lost(store, writer))
    return 0 if report(callers, writer, delays, lost) else 1


if __name__ == "__main__":
    sys.exit(main())
