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
    """A connection to a running Millifix service.

    Use it in a `with` block, or call `close` when you have finished. The keyword arguments `fields` and
    `filters` of its methods are those of the service's HTTP API, and may hold `datetime` values.

    If the service refuses a request, a method raises `InputError` with the service's message. If the service
    refuses the key, the error is a `KeyRefusedError`.

    ```python
    with Client("http://127.0.0.1:8000", key) as client:
        batch = client.follow(client.upload("walk.json"))
        table = pandas.DataFrame(client.history(batch_id=batch["id"]))
    ```

    Args:
        url: The service's address.
        key: An API key.
        patience_s: How long to keep retrying a request while the service is busy.
        on_retry: Called with the reason for a retry. By default the reason is logged as a warning.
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
        """Close the connections to the service."""
        self._transport.close()

    def post(self, samples: Samples | None = None, **fields: Any) -> StoredFix:
        """Send one snapshot, and return its result. If its `status` is `queued`, call `fix` later.

        Args:
            samples: Bytes, the path of a file, a NumPy array or a `Capture`. A `Capture` supplies its own
                format, and a SigMF file supplies its format and time. An array supplies its encoding, except
                that an array of `uint8` is sent unchanged, as the radio's own bytes.
            **fields: The fields of a fix request, such as `captured_at`, `profile` and `device_id`.
        """
        if samples is not None:
            fields = with_samples(samples, fields)
        return StoredFix.of(self._transport.post_fields("/v1/fixes", fields))

    def fix(self, fix_id: str) -> StoredFix:
        """Return the stored result that has this id."""
        return StoredFix.of(self.get(f"/v1/fixes/{quote(fix_id, safe='')}"))

    def upload(
        self,
        path: str | os.PathLike[str],
        *,
        on_progress: Callable[[int, int], None] = lambda _sent, _total: None,
        **fields: Any,
    ) -> StoredBatch:
        """Upload a recording, and return the new batch as a dictionary. `follow` waits for its results.

        Args:
            path: A file, either file of a SigMF pair, or a folder.
            on_progress: Called with the number of bytes sent so far, and the total.
            **fields: The options of a batch, such as `device_id`.
        """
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
        """Wait until a batch is done or cancelled, and return it as it then is.

        Some snapshots of a finished batch may still be waiting for orbits. `on_progress` is called with the
        batch each time that it is found to be unfinished.
        """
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
