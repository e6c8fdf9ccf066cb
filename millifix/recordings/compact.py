"""The compact message for LoRaWAN and satellite links. `examples/compact.c` writes it."""

from datetime import UTC, datetime
from typing import Any

from millifix.errors import InputError
from millifix.recordings.fields import ON_ARRIVAL

PROFILE = "compact"

_HEADER_BITS = 40
_SATELLITE_BITS = 46


def unpack(message: bytes) -> dict[str, Any]:
    """Return the fields of a fix request that it holds. A time of 0 asks for that of arrival."""
    version, count = divmod(message[0], 16) if message else (0, 0)
    if version != 1 or len(message) != (_HEADER_BITS + _SATELLITE_BITS * count + 7) // 8:
        raise InputError(
            "This is not a whole compact message of version 1. Send it uncut and unpadded.",
            field="samples",
        )
    bits = iter("".join(f"{byte:08b}" for byte in message[1:]))

    def take(width: int) -> int:
        return int("".join(next(bits) for _ in range(width)), 2)

    unix_time_s = take(32)
    captured_at = datetime.fromtimestamp(unix_time_s, UTC) if unix_time_s else ON_ARRIVAL
    measurements = [
        {
            "satellite": f"{'GECJ'[take(2)]}{take(6):02}",
            "code_phase_s": take(20) * 1e-9,
            "doppler_hz": (take(13) - 4096) * 5,
            "cn0_db_hz": take(5) + 20,
            "ambiguity_s": 1e-3,
        }
        for _ in range(count)
    ]
    return {"captured_at": captured_at, "measurements": measurements}
