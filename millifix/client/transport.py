"""HTTP requests to a running service, sent again while it is busy."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import httpx

from millifix.client.records import KeyRefusedError
from millifix.errors import InputError, require_type

PAUSE_S = 2.0  # when the reply has no Retry-After
_UNHURRIED = httpx.Timeout(120, connect=30, read=None)  # storing or correcting a long recording takes minutes

Document = dict[str, Any]


class Transport:
    """`url_name` is what its user calls the address, for messages."""

    def __init__(
        self, url: str, key: str, *, patience_s: float, on_retry: Callable[[str], None], url_name: str
    ) -> None:
        require_type("url", url, str, "an address such as http://127.0.0.1:8000")
        require_type("key", key, str, "the key's text")
        key = key.strip()
        if not (key and key.isascii() and key.isprintable()):
            raise KeyRefusedError("This is not a key. Copy it again.", field="key")
        try:
            base = httpx.URL(url.strip())
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError("Give the service's address, such as http://127.0.0.1:8000.", field="url")
        self._http = httpx.Client(base_url=base, headers={"Authorization": f"Bearer {key}"}, timeout=30)
        self._patience_s = patience_s
        self._on_retry = on_retry
        self._url_name = url_name

    def close(self) -> None:
        self._http.close()

    def get(self, route: str, query: Mapping[str, Any]) -> Document:
        return self._patiently(lambda: self._http.get(route, params=_in_query(query)), is_repeatable=True)

    def post_fields(self, route: str, fields: Mapping[str, Any]) -> Document:
        return self._patiently(lambda: self._http.post(route, json=_plain(fields), timeout=_UNHURRIED))

    def put_fields(self, route: str, fields: Mapping[str, Any]) -> Document:
        return self._patiently(lambda: self._http.put(route, json=_plain(fields)), is_repeatable=True)

    def post_file(
        self, route: str, query: Mapping[str, Any], body: Callable[[], Iterator[bytes]], size: int | None
    ) -> Document:
        """A body of unknown size comes from a pipe, and can be sent only once."""
        headers = {"Content-Type": "application/octet-stream"}
        if size is not None:
            headers["Content-Length"] = str(size)

        def send() -> httpx.Response:
            return self._http.post(
                route, params=_in_query(query), content=body(), headers=headers, timeout=_UNHURRIED
            )

        return self._patiently(send, only_once=size is None)

    def download(self, route: str, query: Mapping[str, Any], path: Path) -> None:
        """An existing file is replaced only once the download is complete."""
        partial = path.with_name(f"{path.name}.partial")
        try:
            with self._http.stream("GET", route, params=_in_query(query), timeout=120) as response:
                if not response.is_success:
                    response.read()
                    raise self._refusal(response)
                with partial.open("wb") as file:
                    file.writelines(response.iter_bytes())
            partial.replace(path)
        except httpx.RequestError as error:
            raise InputError(f"The download was cut off ({error}). Run this again.") from None
        finally:
            partial.unlink(missing_ok=True)

    def _patiently(
        self, send: Callable[[], httpx.Response], *, is_repeatable: bool = False, only_once: bool = False
    ) -> Document:
        """A request that is not repeatable is sent again only if the service has said that it refused it."""
        busy = (429, 502, 503, 504) if is_repeatable else (429, 503)
        deadline = time.monotonic() + (0 if only_once else self._patience_s)
        while True:
            pause_s = PAUSE_S
            try:
                response = send()
            except httpx.RequestError as error:
                cause = (
                    f"The service did not answer ({error}). Check {self._url_name}, and that it is running."
                )
                if not is_repeatable:
                    raise InputError(cause) from None
            else:
                document = _document(response)
                if response.is_success and document.keys() & {"id", "items", "queued"}:
                    return document
                cause = self._cause(response)
                if response.status_code not in busy:
                    raise self._refusal(response)
                with suppress(KeyError, ValueError):
                    pause_s = max(1, int(response.headers["Retry-After"]))
            if pause_s > deadline - time.monotonic():
                raise InputError(cause)
            self._on_retry(f"{cause} Trying again in {pause_s:g} s.")
            time.sleep(pause_s)

    def _refusal(self, response: httpx.Response) -> InputError:
        is_of_key = response.status_code in (401, 403) and "detail" in _document(response)
        kind = KeyRefusedError if is_of_key else InputError
        return kind(self._cause(response))

    def _cause(self, response: httpx.Response) -> str:
        stranger = f"The answer ({response.status_code}) is not Millifix's. Check {self._url_name}."
        return str(_document(response).get("detail") or stranger)


def _plain(fields: Mapping[str, Any]) -> Document:
    return {name: value.isoformat() if isinstance(value, date) else value for name, value in fields.items()}


def _in_query(fields: Mapping[str, Any]) -> Document:
    return {
        name: ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        for name, value in _plain(fields).items()
        if value is not None
    }


def _document(response: httpx.Response) -> Document:
    try:
        document = response.json()
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}
