"""The fields of GPS's navigation message (IS-GPS-200, figure 20-1), to read them and to write them."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from millifix.orbits.ephemeris import ACCURACY_BOUNDS_M, Ephemeris, Klobuchar
from millifix.orbits.time import WEEK_S, GpsTime
from millifix.receiver.words import PREAMBLE, SUBFRAME_S

IONOSPHERE_PAGE = 56  # its identity in subframe 4, where an almanac's is its satellite's number


class _Field(NamedTuple):
    first: int  # of the 240 data bits of a subframe, from 0
    width: int
    scale: float = 1
    signed: bool = False


def _signed(first: int, width: int, exponent: int, unit: float = 1.0) -> _Field:
    return _Field(first, width, unit * 2.0**exponent, True)


_PI = math.pi
HEAD = {"preamble": _Field(0, 8), "next_s": _Field(24, 17, SUBFRAME_S), "subframe": _Field(43, 3)}
PAGE = {"page": _Field(50, 6)}
ORBIT = {
    1: {
        "week": _Field(48, 10), "accuracy": _Field(60, 4),
        "health": _Field(64, 6), "issue_high": _Field(70, 2),
        "group_delay_s": _signed(160, 8, -31), "issue_1": _Field(168, 8), "toc_s": _Field(176, 16, 16),
        "clock_drift_rate_s_per_s2": _signed(192, 8, -55), "clock_drift_s_per_s": _signed(200, 16, -43),
        "clock_bias_s": _signed(216, 22, -31),
    },
    2: {
        "issue_2": _Field(48, 8), "crs_m": _signed(56, 16, -5),
        "mean_motion_difference_rad_per_s": _signed(72, 16, -43, _PI),
        "mean_anomaly_rad": _signed(88, 32, -31, _PI), "cuc_rad": _signed(120, 16, -29),
        "eccentricity": _Field(136, 32, 2.0**-33), "cus_rad": _signed(168, 16, -29),
        "sqrt_a_sqrt_m": _Field(184, 32, 2.0**-19), "toe_s": _Field(216, 16, 16),
    },
    3: {
        "cic_rad": _signed(48, 16, -29), "node_longitude_rad": _signed(64, 32, -31, _PI),
        "cis_rad": _signed(96, 16, -29), "inclination_rad": _signed(112, 32, -31, _PI),
        "crc_m": _signed(144, 16, -5), "perigee_argument_rad": _signed(160, 32, -31, _PI),
        "node_rate_rad_per_s": _signed(192, 24, -43, _PI), "issue_3": _Field(216, 8),
        "inclination_rate_rad_per_s": _signed(224, 14, -43, _PI),
    },
}  # fmt: skip
_IONOSPHERE = {
    f"term_{k}": _signed(56 + 8 * k, 8, e) for k, e in enumerate((-30, -27, -24, -24, 11, 14, 16, 16))
}
_UTC = {
    "drift_s_per_s": _signed(120, 24, -50),
    "bias_s": _signed(144, 32, -30),
    "leap_seconds": _Field(192, 8, 1, True),
}
_ALMANAC = {
    "eccentricity": _Field(56, 16, 2.0**-21), "toe_s": _Field(72, 8, 4096),
    "inclination_rad": _signed(80, 16, -19, _PI), "node_rate_rad_per_s": _signed(96, 16, -38, _PI),
    "health": _Field(112, 8), "sqrt_a_sqrt_m": _Field(120, 24, 2.0**-11),
    "node_longitude_rad": _signed(144, 24, -23, _PI), "perigee_argument_rad": _signed(168, 24, -23, _PI),
    "mean_anomaly_rad": _signed(192, 24, -23, _PI), "bias_high": _signed(216, 8, -17),
    "clock_drift_s_per_s": _signed(224, 11, -38), "bias_low": _Field(235, 3, 2.0**-20),
}  # fmt: skip


class UtcTerms(NamedTuple):
    drift_s_per_s: float
    bias_s: float
    leap_seconds: int


def read(words: Sequence[int | None], fields: Mapping[str, _Field]) -> dict[str, Any]:
    whole = sum((word or 0) << 24 * (9 - place) for place, word in enumerate(words))
    values = {}
    for name, field in fields.items():
        count = whole >> 240 - field.first - field.width & (1 << field.width) - 1
        values[name] = (count - (field.signed and count >> field.width - 1 << field.width)) * field.scale
    return values


def _write(values: Mapping[str, float], fields: Mapping[str, _Field]) -> list[int]:
    whole = sum(
        round(values[n] / f.scale) % (1 << f.width) << 240 - f.first - f.width for n, f in fields.items()
    )
    return [whole >> 24 * (9 - place) & 0xFFFFFF for place in range(10)]


def read_ephemeris(
    satellite: str, subframes: Sequence[Sequence[int | None]], near: GpsTime
) -> Ephemeris | None:
    """From subframes 1 to 3, or None if they are of different issues."""
    terms = {name: value for k in ORBIT for name, value in read(subframes[k - 1], ORBIT[k]).items()}
    issue, *others = (terms.pop(f"issue_{k}") for k in ORBIT)
    if others != [issue] * 2:
        return None
    del terms["week"]
    terms |= {name: near.nearest_with(terms[name]).whole_s for name in ("toe_s", "toc_s")}
    terms["issue_of_clock"] = terms.pop("issue_high") << 8 | issue
    terms["accuracy_m"] = (*ACCURACY_BOUNDS_M, -1.0)[terms.pop("accuracy")]
    return Ephemeris(satellite=satellite, message="LNAV", issue_of_data=issue, **terms)


def read_ionosphere(words: Sequence[int | None]) -> tuple[Klobuchar, UtcTerms]:
    terms = tuple(read(words, _IONOSPHERE).values())
    return Klobuchar(terms[:4], terms[4:]), UtcTerms(**read(words, _UTC))


def read_almanac(words: Sequence[int | None], near: GpsTime) -> Ephemeris:
    terms = read(words, _ALMANAC)
    terms["toe_s"] = terms["toc_s"] = near.nearest_with(terms["toe_s"]).whole_s
    terms["clock_bias_s"] = terms.pop("bias_high") + terms.pop("bias_low")
    terms["inclination_rad"] += 0.3 * _PI
    return Ephemeris(satellite=f"G{read(words, PAGE)['page']:02}", message="LNAV", accuracy_m=4096.0, **terms)


def write_subframe(record: Ephemeris, ionosphere: Klobuchar, leap_seconds: int, start: GpsTime) -> list[int]:
    """The subframe that starts then. Subframe 4 is always the ionosphere's page, and 5 a dummy one."""
    of_week_s = round(start.seconds_of_week)
    number = of_week_s // SUBFRAME_S % 5 + 1
    values = vars(record) | {
        "preamble": PREAMBLE,
        "next_s": (of_week_s + SUBFRAME_S) % WEEK_S,
        "subframe": number,
    }
    values |= {
        "week": start.week,
        "accuracy": bisect_left(ACCURACY_BOUNDS_M, record.accuracy_m),
        "issue_high": 0,
    }
    values |= {f"issue_{k}": record.issue_of_data for k in ORBIT}
    values |= {name: values[name] % WEEK_S for name in ("toe_s", "toc_s")}
    values |= (
        dict(zip(_IONOSPHERE, ionosphere.alpha + ionosphere.beta, strict=True))
        | UtcTerms(0, 0, leap_seconds)._asdict()
    )
    values["page"] = IONOSPHERE_PAGE if number == 4 else 0
    return _write(values, HEAD | ORBIT.get(number, PAGE | _IONOSPHERE | _UTC if number == 4 else PAGE))
