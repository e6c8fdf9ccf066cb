"""The order of the search, as a table: the cheapest stage that could work first, then wider and longer ones.

`Search.run` goes down a table and stops at the first fix. It skips a stage that is not in the search's
scope, or whose condition fails. No stage repeats a correlation that an earlier one made.
docs/explanation/positioning.md describes each stage.
"""

from millifix.acquisition.search_grid import Depth
from millifix.positioning import steps
from millifix.positioning.regions import has_no_date
from millifix.positioning.search import Scope, Search, Stage, Where

_ALL = frozenset(Scope)
_DATED = _ALL - {Scope.LISTEN, Scope.DATE}
_BLIND = _ALL - {Scope.GUESS}
_DATING = _BLIND - {Scope.LISTEN}
_BRIEF = frozenset({Scope.GUESS, Scope.CHEAP})
_FULL = frozenset({Scope.FULL})
_WIDEST = frozenset({Scope.FULL, Scope.DATE})

_NEAR = Where.NEAR_EACH_PRIOR
_CLOSEST = Where.NEAR_CLOSEST_PRIOR
_WORLD = Where.ANYWHERE

# The most work that a collective stage spends on trying its ranked hypotheses. Tuned on the park walk made
# faint, where the true place was seldom among the hypotheses that more work reached.
_GUESS_WORK_S = 0.06
_PRIOR_WORK_S = 0.9
_WORLD_WORK_S = 0.3
_LONG_WORK_S = 0.5


def _is_deep(search: Search) -> bool:
    return search.is_deep


def _is_long(search: Search) -> bool:
    """With a prior, a longer span is likelier to help than doubting the prior is."""
    return search.is_long and bool(search.hints.aided)


def _is_not_long(search: Search) -> bool:
    return not _is_long(search)


def _is_unplaced(search: Search) -> bool:
    """Once collective detection has proved a place, however roughly, no other place is worth searching."""
    return not search.span.resolver.is_placed


def _is_dated(search: Search) -> bool:
    """For stages that search at the stated time. With no date, finding more satellites comes first."""
    return _is_unplaced(search) and not has_no_date(search.hints.request)


def _may_be_on_time(search: Search) -> bool:
    return _is_unplaced(search) and not search.dating.rules_out_stated_time


def _may_be_on_time_and_deep(search: Search) -> bool:
    return _may_be_on_time(search) and search.is_deep


def _is_undated_but_may_be_on_time(search: Search) -> bool:
    return _may_be_on_time(search) and has_no_date(search.hints.request)


def _may_be_in_another_zone(search: Search) -> bool:
    """With one satellite too few for a search over time. A device's earlier fixes vouch for its clock."""
    resolver = search.span.resolver
    is_unknown = search.hints.guess is None and not has_no_date(search.hints.request)
    return is_unknown and len(search.span.certain) == 4 and not (resolver.candidates or resolver.undated)


def _is_unplaced_and_deep(search: Search) -> bool:
    return _is_unplaced(search) and search.is_deep


def _is_unplaced_with_few(search: Search) -> bool:
    return _is_unplaced(search) and len(search.span.certain) < 5


def _is_undated_with_some(search: Search) -> bool:
    """With no time, no place can be found from which to seek the weaker satellites cheaply."""
    is_undated = search.scope is Scope.DATE or has_no_date(search.hints.request)
    return is_undated and len(search.span.certain) >= 3


def _may_have_long_codes(search: Search) -> bool:
    """A recording tries many snapshots for a date, and cannot afford this for those that seem empty."""
    return _is_unplaced(search) and (search.scope is Scope.FULL or len(search.span.certain) >= 3)


def _has_fine_time(search: Search) -> bool:
    return search.assistance.fine_time is not None


def _has_prior(search: Search) -> bool:
    return not _has_fine_time(search) and search.long_hints.prior is not None


def _has_no_prior(search: Search) -> bool:
    return not _has_fine_time(search) and search.long_hints.prior is None


# Each longer span of a capture of 100 ms or more goes through these.
LONG_SPAN_STAGES = (
    Stage("known satellites", _ALL, Where.LONG, steps.remeasure),
    Stage("fine time", _ALL, Where.LONG, steps.at_fine_time, _has_fine_time),
    Stage("near, long", _ALL, Where.LONG, steps.near(Depth.DEEP), _has_prior),
    Stage("collective, long", _ALL, Where.LONG, steps.collective_long(_LONG_WORK_S), _has_prior),
    Stage("blind, long", _ALL, Where.LONG, steps.blind(Depth.DEEP), _has_no_prior),
    Stage("solve, long", _ALL, Where.LONG, steps.solve_within_hints, _has_no_prior),
    Stage("collective, long, world", _ALL, Where.LONG, steps.collective_long(_LONG_WORK_S), _has_no_prior),
)
_LONGER_SPANS = steps.longer_spans(LONG_SPAN_STAGES)
_COLLECTIVE_WORLD = steps.collective_world(_WORLD_WORK_S)

_WITHIN_HINTS = (
    # Strong satellites, one by one.
    Stage("anchors", _DATED, _NEAR, steps.anchors),
    Stage("near", _DATED, _NEAR, steps.near(Depth.FULL)),
    Stage("blind, coarse", _BLIND, _WORLD, steps.blind_coarse),
    Stage("blind, undated", _DATING, _WORLD, steps.blind(Depth.FULL), _is_undated_with_some),
    Stage("over time", _DATING, _WORLD, steps.over_time),
    # Faint ones, at a cost that a whole recording can afford.
    Stage("closest, deep", _BRIEF, _CLOSEST, steps.near(Depth.DEEP), _is_deep),
    Stage("collective, brief", _BRIEF, _CLOSEST, steps.collective(_GUESS_WORK_S, brief=True)),
    Stage("longer spans, closest", _BRIEF, _CLOSEST, _LONGER_SPANS, improves_a_fix=True),
    # Faint ones, wherever the hints allow.
    Stage("near, deep", _FULL, _NEAR, steps.near(Depth.DEEP), _is_deep),
    Stage("collective, one try", _FULL, _NEAR, steps.collective_once, _is_long),
    Stage("longer spans, early", _FULL, Where.LONG, _LONGER_SPANS, _is_long, improves_a_fix=True),
    Stage("collective", _FULL, _NEAR, steps.collective(_PRIOR_WORK_S)),
    Stage("blind", _FULL, _WORLD, steps.blind(Depth.FULL), _is_unplaced),
    Stage("over time, again", _FULL, _WORLD, steps.over_time, _is_unplaced),
    # A fast receiver's Dopplers can fit another time by chance, and only this stage allows for its speed.
    Stage("solve", _FULL, _WORLD, steps.solve_everywhere, _is_dated, precedes_waiting=True),
    Stage("blind, deep", _FULL, _WORLD, steps.blind(Depth.DEEP), _is_unplaced_and_deep),
)
# For a false prior, a sky with no short codes, or an oscillator outside its hint.
_FALLBACKS = (
    Stage("collective, world", _FULL, _WORLD, _COLLECTIVE_WORLD, _is_dated),
    Stage("long codes", _FULL, _NEAR, steps.long_codes(Depth.FULL), _is_unplaced),
    Stage("Doppler places", _FULL, _WORLD, steps.doppler_places(Depth.FULL), _may_be_on_time),
    Stage("long codes, deep", _FULL, _NEAR, steps.long_codes(Depth.DEEP), _is_unplaced_and_deep),
    Stage("Doppler places, deep", _FULL, _WORLD, steps.doppler_places(Depth.DEEP), _may_be_on_time_and_deep),
    Stage("any oscillator", _FULL, _WORLD, steps.blind_with_any_offset, _is_unplaced_with_few),
    Stage("blind, long codes", _WIDEST, _WORLD, steps.blind_by_long_codes, _may_have_long_codes),
    Stage("Doppler places, again", _FULL, _WORLD, steps.doppler_places(Depth.FULL), _may_be_on_time),
    Stage("over time, last", _WIDEST, _WORLD, steps.over_time, _is_unplaced),
    Stage("solve, again", _FULL, _WORLD, steps.solve_everywhere, _is_unplaced),
    Stage("collective, undated", _FULL, _WORLD, _COLLECTIVE_WORLD, _is_undated_but_may_be_on_time),
    Stage("over time, with a fifth", _WIDEST, _WORLD, steps.over_time_with_a_fifth, _may_be_in_another_zone),
)
STAGES = (
    *_WITHIN_HINTS,
    *(stage._replace(is_fallback=True) for stage in _FALLBACKS),
    Stage("longer spans", _FULL, Where.LONG, _LONGER_SPANS, _is_not_long, improves_a_fix=True),
)
