"""The receiver's pseudoranges as a RINEX 3.04 observation file."""

from collections.abc import Sequence
from datetime import timedelta

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.orbits.time import GPS_EPOCH, GpsTime
from millifix.receiver.epochs import Epoch


def _calendar(time: GpsTime, width: int) -> str:
    moment = GPS_EPOCH + timedelta(seconds=time.whole_s)
    date = (
        f"{moment:%Y %m %d %H %M}" if width == 11 else "".join(f"{part:6}" for part in moment.timetuple()[:5])
    )
    return f"{date}{moment.second + time.fraction_s:{width}.7f}"


def write_observations(epochs: Sequence[Epoch]) -> str:
    header = [
        (f"{'3.04':>9}{'':11}{'OBSERVATION DATA':20}G: GPS", "RINEX VERSION / TYPE"),
        ("millifix", "PGM / RUN BY / DATE"),
        *(
            ("", label)
            for label in ("MARKER NAME", "OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE")
        ),
        *((f"{0:14.4f}" * 3, label) for label in ("APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N")),
        ("G    3 C1C D1C S1C", "SYS / # / OBS TYPES"),
        (f"{_calendar(epochs[0].time, 13)}     GPS", "TIME OF FIRST OBS"),
        ("", "END OF HEADER"),
    ]
    lines = [f"{text:60}{label}" for text, label in header]
    for time, _, pseudoranges in epochs:
        lines.append(f"> {_calendar(time, 11)}  0{len(pseudoranges):3}")
        for each in pseudoranges:
            values = (each.flight_s * SPEED_OF_LIGHT_M_PER_S, each.doppler_hz, each.cn0_db_hz)
            lines.append(each.satellite + "".join(f"{value:14.3f}  " for value in values))
    return "\n".join(lines) + "\n"
