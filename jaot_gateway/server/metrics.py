"""Each worker counts in plain dicts; the supervisor sums them for Prometheus.

Labels come from the config, from statuses and from reason codes, never from a request.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from jaot_gateway.access.call import Call

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


@dataclass(slots=True)
class RouteCounts:
    statuses: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    reasons: Counter[str] = field(default_factory=Counter)
    buckets: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS) + 1))
    seconds: float = 0


class Counts(dict[str, RouteCounts]):
    """By route label."""

    def __missing__(self, label: str) -> RouteCounts:
        return self.setdefault(label, RouteCounts())

    def record(self, call: Call, seconds: float) -> None:
        route = self[call.plan.label]
        route.statuses[call.status] += 1
        route.buckets[bisect_left(BUCKETS, seconds)] += 1
        route.seconds += seconds
        if call.reason:
            route.reasons[call.reason] += 1

    def add(self, other: "Counts") -> None:
        for label, theirs in other.items():
            ours = self[label]
            for status, count in theirs.statuses.items():
                ours.statuses[status] += count
            ours.reasons += theirs.reasons
            ours.buckets = list(map(sum, zip(ours.buckets, theirs.buckets, strict=True)))
            ours.seconds += theirs.seconds


@dataclass(frozen=True, slots=True)
class Report:
    """One worker's state at one moment."""

    counts: Counts
    connections: int
    cached_identities: int
    store_is_live: bool
    healthy_targets: dict[str, int]


@dataclass(frozen=True)
class Exposition(Collector):
    reports: Sequence[Report]
    counts: Sequence[Counts]  # of departed workers too, so that no total ever falls
    restarts: int

    def render(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        yield from self._traffic()
        reports = self.reports
        for name, text, value in (
            ("workers", "Workers that answer", len(reports)),
            ("connections", "Open client connections", sum(r.connections for r in reports)),
            ("cached_identities", "Cached credentials", sum(r.cached_identities for r in reports)),
            (
                "store_up",
                "1 while every worker follows the change feed",
                bool(reports) and all(r.store_is_live for r in reports),
            ),
        ):
            yield GaugeMetricFamily(f"jaot_{name}", text, value)
        yield CounterMetricFamily("jaot_worker_restarts", "Workers replaced", self.restarts)

        healthy = GaugeMetricFamily(
            "jaot_upstream_healthy_targets", "The fewest that any worker sees", labels=["upstream"]
        )
        for name in sorted({name for report in reports for name in report.healthy_targets}):
            healthy.add_metric([name], min(r.healthy_targets.get(name, 0) for r in reports))
        yield healthy

    def _traffic(self) -> Iterator[Metric]:
        total = Counts()
        for counts in self.counts:
            total.add(counts)
        requests = CounterMetricFamily("jaot_requests", "Requests", labels=["route", "status"])
        failures = CounterMetricFamily(
            "jaot_failures", "Requests refused or broken off", labels=["route", "reason"]
        )
        durations = HistogramMetricFamily(
            "jaot_request_duration_seconds", "From headers to the last byte", labels=["route"]
        )
        for label, route in sorted(total.items()):
            for status, count in sorted(route.statuses.items()):
                requests.add_metric([label, str(status)], count)
            for reason, count in sorted(route.reasons.items()):
                failures.add_metric([label, reason], count)
            bounds = [*(str(float(bound)) for bound in BUCKETS), "+Inf"]
            buckets = list(zip(bounds, accumulate(route.buckets), strict=True))
            durations.add_metric([label], buckets, route.seconds)
        yield from (requests, failures, durations)
