"""Loading every compiled kernel before the first real capture has to wait for it."""

from datetime import UTC, datetime

from millifix.acquisition.backend import Backend
from millifix.hints import Hints
from millifix.locate import locate
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix
from millifix.samples.format import SampleFormat
from millifix.simulation.captures import simulate
from millifix.simulation.constellation import constellation

_TIME = datetime(2024, 6, 1, 12, tzinfo=UTC)


def warm_up(backend: Backend | None = None) -> Fix:
    """Solve a simulated capture with no prior. The first call after installing also compiles."""
    orbits = Orbits(constellation(_TIME))
    radio = SampleFormat(encoding="c2", sample_rate_hz=4e6)
    simulated = simulate(
        orbits, time=_TIME, latitude_deg=48.0, longitude_deg=11.0, format=radio, duration_s=0.01
    )
    outcome = locate(simulated.capture, Hints(captured_at=_TIME), orbits, backend=backend)
    if isinstance(outcome, NoFix):
        raise RuntimeError(
            f"A simulated capture gave no fix, so this installation is faulty: {outcome.message}"
        )
    return outcome
