"""Formats that users bring and Millifix cannot read, so that a refusal can name them."""

from millifix.errors import InputError

_SQLITE = b"SQLite format 3\0"
_GEOPACKAGE_IDS = (b"GPKG", b"GP10", b"GP11")  # SQLite's application id, at byte 68
# By their UBX class and id. A tracker sends only the payload, which has no mark but its length.
COMPACT_UBLOX = {b"\x02\x84": "MEAS20", b"\x02\x86": "MEAS50", b"\x02\x82": "MEASC12", b"\x02\x80": "MEASD12"}
_COMPACT_UBLOX_BYTES = {20: "MEAS20", 50: "MEAS50", 12: "MEASC12"}


def refuse_known_format(head: bytes) -> None:
    """Raise `InputError` if these opening bytes are of such a format."""
    if head.startswith(_SQLITE) and head[68:72] in _GEOPACKAGE_IDS:
        raise InputError(
            "This is a GeoPackage, which Millifix cannot read. To use a boundary in it as a geofence, "
            "export that layer as GeoJSON or KML in WGS 84, with QGIS or ogr2ogr."
        )
    # Revision 1 and the length, then the header element of a mobile-originated message, which has 28 bytes.
    if head[:1] == b"\x01" and head[3:6] == b"\x01\x00\x1c" and head[10:25].isdigit():
        raise InputError(
            "This is an Iridium DirectIP message, which Millifix cannot read. Send only its payload, "
            "or have your Iridium provider deliver messages to /v1/uplinks over HTTP."
        )


def compact_ublox_in(message: bytes) -> str | None:
    """Name the compact message of u-blox that this one, framed or bare, seems to be."""
    if message.startswith(b"\xb5\x62"):
        return COMPACT_UBLOX.get(message[2:4])
    return _COMPACT_UBLOX_BYTES.get(len(message))


def compact_ublox_advice(name: str) -> str:
    return (
        f"u-blox does not publish the layout of {name}, so Millifix cannot read it. "
        "Set the receiver to send RXM-MEASX."
    )
