"""The findings as rows of text, for the terminal and the report alike."""

import math

import numpy as np

from millifix.channel.findings import Findings, SatelliteFindings
from millifix.channel.series import Spread

Rows = list[list[str]]
"""The first holds the headings."""


def opening(findings: Findings) -> str:
    count = len(findings.times_s)
    return (
        f"{count} {'epoch' if count == 1 else 'epochs'} of {findings.integration_s:g} s. "
        f"A signal counts from {findings.threshold_cn0_db_hz:.1f} dB-Hz."
    )


def fades(findings: Findings) -> Rows:
    headings = ["Satellite", "Elevation °", "Detected %", "Fade dB", "Least", "Most", "Range s.d. m"]
    return [headings, *map(_fade_row, findings.satellites)]


def models(findings: Findings) -> Rows:
    rows = [
        [
            "Satellite",
            "Fade s.d. dB",
            "Coherence s",
            "Rice direct dB",
            "Rice K dB",
            "Loo direct dB",
            "Loo s.d. dB",
            "Loo K dB",
        ]
    ]
    for each in findings.satellites:
        rice = each.rice
        loo = each.loo
        spread = each.detected_fade_db
        terms = [math.nan] * 5
        if rice and loo:
            terms = [
                rice.direct_db,
                rice.direct_to_diffuse_db,
                loo.direct_db,
                loo.shadowing_db,
                loo.direct_to_diffuse_db,
            ]
        deviation = spread.deviation if spread else math.nan
        rows.append(
            [each.satellite, *_cells(deviation), *_cells(each.coherence_time_s, digits=2), *_cells(*terms)]
        )
    return rows


def positions(findings: Findings) -> Rows:
    rows = [
        [
            "Code phase by",
            "Placed %",
            "East m",
            "North m",
            "Up m",
            "East s.d.",
            "North s.d.",
            "Up s.d.",
            "HDOP",
        ]
    ]
    for method, each in findings.positions.items():
        spreads = list(map(Spread.of, (*each.offset_enu_m.T, np.hypot(*each.dilution_enu[:, :2].T))))
        *means, hdop = (spread.mean if spread else math.nan for spread in spreads)
        deviations = (spread.deviation if spread else math.nan for spread in spreads[:3])
        placed = _cells(100 * np.isfinite(each.clock_m).mean(), digits=0)
        rows.append([method_name(method), *placed, *_cells(*means, *deviations, hdop)])
    return rows


def method_name(method: str) -> str:
    kind, _, spacing_chips = method.partition("_")
    return f"Discriminator, {spacing_chips} chip" if spacing_chips else f"{kind.capitalize()} picking"


def _fade_row(each: SatelliteFindings) -> list[str]:
    fade = each.detected_fade_db
    error = each.range_error_m
    extremes = (fade.least, fade.most) if fade else (math.nan, math.nan)
    rough = _cells(each.elevation_deg, 100 * each.availability, digits=0)
    return [
        each.satellite,
        *rough,
        *_cells(each.mean_fade_db, *extremes, error.deviation if error else math.nan),
    ]


def _cells(*values: float, digits: int = 1) -> list[str]:
    return [f"{value:z.{digits}f}" if math.isfinite(value) else "" for value in values]
