"""The service's routes as methods."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self, cast
from urllib.parse import quote

from millifix.client.packing import as_one_file
from millifix.client.records import StoredBatch, StoredFix
from millifix.client.samples import Samples, with_samples
from millifix.errors import InputError, require_type

log = logging.getLogger(__name__)

POLL_S = 0.5
_CHUNK_BYTES = 1 << 18
_PAGE_ITEMS = 1000


class Client:
    """A running service. Keyword `fields` and `filters` are those of its API, and may hold datetimes.

        with Client("http://127.0.0.1:8000", key) as client:
            batch = client.follow(client.upload("walk.json"))
            table = pandas.DataFrame(client.history(batch_id=batch["id"]))

    A refusal raises `InputError` with the service's own words, and a refusal of the key its subclass
    `KeyRefusedError`. While the service is busy, a request is sent again for up to `patience_s`, and
    `on_retry` is told why; by default that logs a warning.
    """

    _url_name = "url"

    def __init__(
        self, url: str, key: str, *, patience_s: float = 600.0, on_retry: Callable[[str], None] = log.warning
    ) -> None:
        from millifix.client.transport import Transport  # httpx is slow to load, and solving needs none

        self._transport = Transport(
            url, key, patience_s=patience_s, on_retry=on_retry, url_name=self._url_name
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def post(self, samples: Samples | None = None, **fields: Any) -> StoredFix:
        """Solve one snapshot. If it is still queued when the service replies, ask `fix` later.

        `samples` are bytes, the path of a file of them, a NumPy array or a `Capture`. A `Capture` brings its
        format, and a SigMF file its format and time. An array brings its encoding, unless it is of `uint8`:
        that is sent as a radio's own bytes.
        """
        if samples is not None:
            fields = with_samples(samples, fields)
        return StoredFix.of(self._transport.post_fields("/v1/fixes", fields))

    def fix(self, fix_id: str) -> StoredFix:
        return StoredFix.of(self.get(f"/v1/fixes/{quote(fix_id, safe='')}"))

    def upload(
        self,
        path: str | os.PathLike[str],
        *,
        on_progress: Callable[[int, int], None] = lambda _sent, _total: None,
        **fields: Any,
    ) -> StoredBatch:
        """Store a recording: a file, a SigMF pair or a folder. `on_progress` gets bytes sent, and all."""
        name = os.fsencode(Path(path).absolute().name).decode(errors="replace")
        with as_one_file(Path(path)) as packed:
            size = packed.stat().st_size

            def body() -> Iterator[bytes]:
                sent = 0
                with packed.open("rb") as file:
                    while chunk := file.read(_CHUNK_BYTES):
                        yield chunk
                        sent += len(chunk)
                        on_progress(sent, size)

            query = {"file_name": name} | fields
            batch = self._transport.post_file("/v1/batches", query, body, size if packed.is_file() else None)
        return cast(StoredBatch, batch)

    def follow(
        self, batch: StoredBatch, *, on_progress: Callable[[StoredBatch], None] = lambda _batch: None
    ) -> StoredBatch:
        """Return the batch once it is done or cancelled. Some of its snapshots may still wait for orbits."""
        while batch["status"] not in ("done", "cancelled"):
            on_progress(batch)
            time.sleep(POLL_S)
            batch = cast(StoredBatch, self.get(f"/v1/batches/{batch['id']}"))
        return batch

    def history(self, **filters: Any) -> Iterator[StoredFix]:
        """Yield every fix that matches, in order of capture, fetching a page at a time."""
        if "limit" in filters:
            raise InputError("Every fix is yielded. For fewer, use itertools.islice.", field="limit")
        return self._pages("/v1/fixes", filters)

    def latest(self) -> Iterator[StoredFix]:
        """Yield each device's last fix that has a position."""
        return self._pages("/v1/fixes/latest", {})

    def export(self, path: str | os.PathLike[str], **filters: Any) -> None:
        """Save a track. Its `format` is by default that of the file's suffix."""
        query = {"format": Path(path).suffix.lower().lstrip(".")} | filters
        self._transport.download("/v1/tracks", query, Path(path))

    def register_device(self, device_id: str, **fields: Any) -> dict[str, Any]:
        """Register a device, or replace its name and format, and return it. This needs an admin key."""
        require_type("device_id", device_id, str, "text")
        segment = quote(device_id, safe="").replace(".", "%2E")  # or the id .. would leave the path
        return self._transport.put_fields(f"/v1/devices/{segment}", fields)

    def create_key(self, role: str, **fields: Any) -> dict[str, Any]:
        """Make a key, and return its record, whose `key` is never shown again. This needs an admin key."""
        created = self._transport.post_fields("/v1/keys", {"role": role, **fields})
        for warning in created.get("warnings", ()):
            log.warning(warning)
        return created

    def get(self, route: str, /, **query: Any) -> dict[str, Any]:
        """Return the JSON of a route that gives one thing or a page of them, such as /v1/devices."""
        return self._transport.get(route, query)

    def _pages(self, route: str, filters: dict[str, Any]) -> Iterator[StoredFix]:
        query = filters | {"limit": _PAGE_ITEMS}
        while True:
            page = self.get(route, **query)
            yield from map(StoredFix.of, page["items"])
            if not page["next_cursor"]:
                return
            query["cursor"] = page["next_cursor"]
