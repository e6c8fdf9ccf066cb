"""Snapshots packed for `batch_parts`. A later release must still read what this one wrote."""

import msgpack

from app.fixes.snapshot import Parameters, Snapshot


def pack_snapshot(snapshot: Snapshot) -> bytes:
    """A part is any number of these, end to end."""
    packed: bytes = msgpack.packb(vars(snapshot) | {"parameters": snapshot.parameters.model_dump_json()})
    return packed


def unpack_part(packed: bytes) -> list[Snapshot]:
    entries = msgpack.Unpacker(max_buffer_size=len(packed))
    entries.feed(packed)
    return [Snapshot(**e | {"parameters": Parameters.model_validate_json(e["parameters"])}) for e in entries]
