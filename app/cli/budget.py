import json
from dataclasses import asdict
from typing import Any

import click
from pydantic import Field

from app.cli.options import given, json_option, options_from
from millifix.validation import Fields, Number, parse
from millifix.weak import budget as worksheet


class Design(Fields):
    duration_ms: Number = Field(
        12.0, ge=1, le=600_000, description="The capture's length in milliseconds. The default is 12."
    )
    bits: int = Field(
        1, ge=1, le=32, description="Bits in each sample, or in each of I and Q. The default is 1."
    )
    sample_rate_hz: Number = Field(
        4.092e6, ge=2e6, le=40e6, description="The sample rate in hertz. The default is 4092000."
    )
    complex: bool = Field(
        False, description="Whether the samples are complex (I and Q). By default they are real."
    )
    noise_figure_db: Number = Field(
        2.0, ge=0, le=40, description="The noise figure of the whole radio. The default is 2."
    )
    time_uncertainty_s: Number = Field(
        60.0, ge=0, le=1e9, description="The largest error of the clock, in seconds. The default is 60."
    )
    frequency_uncertainty_hz: Number = Field(
        5000.0,
        ge=0,
        le=500_000,
        description="The largest error of the oscillator, in hertz at L1. The default is 5000.",
    )
    satellites: int = Field(
        8,
        ge=5,
        le=60,
        description="How many satellites are received. The default is 8. GPS, Galileo and BeiDou together "
        "give about 19.",
    )
    prior: bool = Field(False, description="Whether the position is known to within a few kilometres.")
    data_bits: bool = Field(
        False,
        description="Whether the navigation bits are known. This helps only if the time is also known to "
        "within 25 microseconds.",
    )


@click.command()
@options_from(Design)
@json_option
def budget(as_json: bool, **options: Any) -> None:
    """Estimate the weakest signal that a tracker design can use, and the size of its snapshots.

    Use this to choose a capture's length, sample rate and bits before you build the hardware.
    """
    design = parse(Design, given(options))
    result = worksheet.budget(
        duration_s=design.duration_ms / 1e3,
        is_complex=design.complex,
        has_prior=design.prior,
        knows_bits=design.data_bits,
        **design.model_dump(exclude={"duration_ms", "complex", "prior", "data_bits"}),
    )
    if as_json:
        click.echo(json.dumps(asdict(result), indent=2))
        return
    click.echo(
        f"Weakest signal  {result.weakest_signal_dbm:.1f} dBm, or {result.weakest_cn0_db_hz:.1f} dB-Hz"
    )
    click.echo(f"Snapshot        {result.snapshot_bytes:,} bytes")
    click.echo(f"Integration     {result.used_s * 1e3:g} ms, coherent for {result.coherent_s * 1e3:g} ms")
    click.echo(
        f"Search          {result.searched_cells:,.0f} cells a satellite, {result.losses_db:.1f} dB of losses"
    )
