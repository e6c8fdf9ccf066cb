"""What this process has counted since it started. No label takes its value from a request."""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120)
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})

_outcomes = Counter("millifix_outcomes", "Answers stored.", ["status", "reason"], registry=REGISTRY)
_stages = Histogram(
    "millifix_stage_seconds",
    "Time in each stage of solving.",
    ["stage"],
    buckets=_BUCKETS_S,
    registry=REGISTRY,
)
_requests = Counter(
    "millifix_http_requests", "Requests answered.", ["method", "route", "status"], registry=REGISTRY
)
_request_times = Histogram(
    "millifix_http_request_seconds",
    "Time to answer a request, any wait for its fix included.",
    ["method", "route"],
    buckets=_BUCKETS_S,
    registry=REGISTRY,
)
_supl_sessions = Counter("millifix_supl_sessions", "SUPL sessions ended.", ["outcome"], registry=REGISTRY)
_refused_uplinks = Counter(
    "millifix_uplinks_refused", "Uplinks that gave no snapshot.", ["source", "reason"], registry=REGISTRY
)


def observe(status: str, reason: str | None, stage_times_s: Mapping[str, float]) -> None:
    """Count one stored answer. `reason` is a reason's code, never its message."""
    _outcomes.labels(status, reason or "").inc()
    for stage, time_s in stage_times_s.items():
        _stages.labels(stage).observe(time_s)


def observe_request(method: str, route: str, status: int, time_s: float) -> None:
    _requests.labels(method, route, status).inc()
    _request_times.labels(method, route).observe(time_s)


def observe_refused_uplink(source: str, reason: str) -> None:
    _refused_uplinks.labels(source, reason).inc()


def observe_supl(outcome: str) -> None:
    _supl_sessions.labels(outcome).inc()


def known_method(method: str) -> str:
    return method if method in _METHODS else "other"
