"""Whether the channel analyser recovers what was put in. Tests use these scenes too."""

from functools import partial

import numpy as np

from millifix import locate
from millifix.channel.analysis import AnalysisSettings, analyse
from millifix.simulation.captures import simulate
from millifix.simulation.constellation import constellation
from millifix.simulation.fading import SITES, Site
from millifix.simulation.messages import navigation_messages
from millifix.simulation.rays import open_sky
from support.indoors import RADIO, with_noise
from support.recordings import described, front_end, galileo_codes
from support.scenes import scene

# How much of a C/A correlator's floor a signal makes for each hertz of C/N0 (spectral separation).
_SEPARATION_S = {"G": 10**-6.18, "E": 10**-6.78, "C": 10**-6.78}


class Roof:
    """A simulated reference, against which any number of sites can be measured."""

    def __init__(self, seed, duration_s, *, channel=open_sky, cn0_db_hz=47.0):
        glance, orbits, _ = scene(seed, duration_s=0.001)
        self._record = partial(
            simulate,
            orbits,
            time=glance.time,
            latitude_deg=glance.latitude_deg,
            longitude_deg=glance.longitude_deg,
            format=RADIO,
            duration_s=duration_s,
            frequency_offset_hz=700.0,
            messages=navigation_messages(constellation(glance.time), None, glance.time),
            signals=["gps-l1ca"],
            cn0_db_hz=cn0_db_hz,
        )
        self.capture = self._record(channel=channel).capture
        self.fix = locate(self.capture, glance.hints(), orbits)

    def against(self, channel, integration_s, **changes):
        rover = self._record(channel=channel, seed=1, **changes).capture
        return analyse(self.capture, rover, self.fix, AnalysisSettings(integration_s=integration_s))


# This recording lost samples 87 ms into its 100. Levels that are measured over all of it see only that share.
_BEFORE_A_TEAR = {"pocketsdr-12mhz-real": 0.87}


def real_fades_db(name, fall_db):
    """A recording against itself under noise that lifts its thermal noise alone by `fall_db`.

    The satellites' own share of the recording's floor comes from the C/N0 that its description lists.
    """
    clean, orbits = front_end(name)
    listed = described(name)["satellites"]
    own = sum(10 ** (each["cn0_dbhz"] / 10) * _SEPARATION_S[each["prn"][0]] for each in listed)
    thermal = 1 - own / _BEFORE_A_TEAR.get(name, 1.0)
    rover = with_noise(clean, 10 * np.log10(1 + thermal * (10 ** (fall_db / 10) - 1))).capture
    fix = locate(clean.capture, clean.hints(), orbits, codes=galileo_codes())
    findings = analyse(clean.capture, rover, fix, AnalysisSettings(integration_s=0.08))
    return np.array([each.mean_fade_db for each in findings.satellites])


def row(name, fades_db):
    print(
        f"| {name} | {np.isfinite(fades_db).sum()} of {len(fades_db)} | {np.nanmean(fades_db):.1f} dB "
        f"| {np.nanstd(fades_db, ddof=1):.1f} dB |",
        flush=True,
    )


def main():
    print("| Put in | Satellites detected | Mean fade found | Deviation between satellites |")
    roof = Roof(1, 20.0)
    sites = {f"{fade_db} dB": Site(attenuation_db=fade_db) for fade_db in (10, 20, 30, 40)}
    for name, site in (sites | {name: SITES[name] for name in ("tube", "terraario")}).items():
        findings = roof.against(site.rays, 1.0 if name == "tube" else 5.0)
        row(name, np.array([each.mean_fade_db for each in findings.satellites]))
    for name in ("pocketsdr-4mhz-iq", "pocketsdr-12mhz-real", "sxnsr-flight"):
        row(f"{name} and 10 dB", real_fades_db(name, 10))


if __name__ == "__main__":
    main()
