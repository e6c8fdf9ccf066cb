"""The ION GNSS SDR Metadata Standard: an XML file, `.sdrx`, that describes files of packed samples.

A file is a run of blocks, each a header, some cycles of its chunks, and a footer. A chunk is a few words
that hold lumps, and a lump holds the next samples of each stream. The stream that holds L1 is read.
Where the standard leaves room for doubt, this follows the working group's own converter.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from millifix.constants import L1_HZ
from millifix.errors import InputError
from millifix.recordings.described import LONGEST_UNPACKED_S, Packing, joined, samples_beside, sidecar_text
from millifix.recordings.entries import Item, RawEntry
from millifix.recordings.sources import Head, Source, base_name, detached
from millifix.samples.format import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ

SUFFIX = ".sdrx"

_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FORMAT = re.compile(r"ifn?|in?qn?|qn?in?")
_MOST_CYCLE_BYTES = 1 << 14
_MOST_ELEMENTS = 64  # files of a description, chunks of a block, or streams of a chunk
_MOST_TABLE_BITS = 16


class _Stream(NamedTuple):
    """The stream that holds L1, and the block that it lies in."""

    fields: dict[str, Any]  # all of the sample format but its encoding
    is_complex: bool
    code: str  # how bits stand for amplitudes, such as `tc` for two's complement
    bits: int
    byte_order: NDArray[np.intp]
    first_bits: NDArray[np.intp]
    block: Element


def recognises(head: Head) -> bool:
    text = head.text.lstrip().lower()
    is_named = head.name.lower().endswith(SUFFIX) or "ion.org/standards/sdrwg" in text
    return text.startswith("<") and (is_named or ("<lane" in text and "<lump" in text))


def file_names(source: Source) -> list[str]:
    """Those of the samples that it describes."""
    return [_file_name(each) for each in _parse(sidecar_text(source)).iter("file") if _text(each, "url")]


def read(source: Source, data: Source | None = None) -> Iterator[Item]:
    root = _parse(sidecar_text(source))
    files = list(islice((each for each in root.iter("file") if _text(each, "url")), _MOST_ELEMENTS + 1))
    if not 0 < len(files) <= _MOST_ELEMENTS:
        raise _malformed(f"there must be 1 to {_MOST_ELEMENTS} file elements with a url")
    # An element with only an id refers to the one of that id that has content.
    defined = {(each.tag, each.get("id")): each for each in root.iter() if len(each)}
    # A lone file may have been renamed together with its metadata.
    if data is not None and (len(files) > 1 or source.beside(_file_name(files[0]))):
        files = [each for each in files if _file_name(each).lower() == data.name.lower()]
        if not files:
            return
    found = [(file, stream) for file in files if (stream := _l1_stream(file, defined))]
    if not found:
        raise InputError("No stream of this recording has L1 in its band. Give one that was tuned to L1.")
    for file, stream in found:
        name = _file_name(file)
        renamed = f"{source.name.rpartition('.')[0]}.{name.rpartition('.')[2]}"
        samples = data or samples_beside(source, name, *([renamed] if len(files) == 1 else []))
        content = samples.mapped()[_count(file, "offset", 0) :]
        time = _time(_text(file, "timestamp") or (root.findtext(".//toa") or "").strip())
        yield _entry(source, name if len(found) > 1 else "", stream, content, time)


def _entry(source: Source, name: str, stream: _Stream, content: memoryview, time: datetime | None) -> Item:
    fields: dict[str, Any] = stream.fields | {"captured_at": time}
    if not MIN_SAMPLE_RATE_HZ <= fields["sample_rate_hz"] <= MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"The L1 stream is sampled at {fields['sample_rate_hz']:.10g} Hz, outside 2 to 40 MHz."
        )
    is_alone = source.is_alone and not name
    blocks = _blocks(stream, content)
    if len(blocks) == 1 and len(blocks[0]) == 1 and (native := _native_format(stream)):
        return RawEntry(name, fields | native, detached(blocks[0].reshape(-1).data), is_alone=is_alone)
    packing = Packing(stream.byte_order, stream.first_bits, stream.bits, _levels(stream))
    cycle_bytes = len(stream.byte_order)
    values_per_s = fields["sample_rate_hz"] * (2 if stream.is_complex else 1)
    most_cycles = int(LONGEST_UNPACKED_S * values_per_s / len(stream.first_bits))
    cycles = min(sum(each.size for each in blocks) // cycle_bytes, most_cycles)
    if cycles * len(stream.first_bits) * packing.value_type.itemsize > source.limits.max_capture_bytes:
        return source.limits.oversize(name)
    fields["encoding"] = packing.encoding(is_complex=stream.is_complex)
    pieces = (piece for rows in _cycles(blocks, cycle_bytes, cycles) for piece in packing.unpack(rows))
    return RawEntry(name, fields, joined(pieces), is_alone=is_alone)


def _blocks(stream: _Stream, content: memoryview) -> list[NDArray[np.uint8]]:
    """Views of the samples without headers or footers, a row a block: the whole blocks, then any last one."""
    data = np.frombuffer(content, np.uint8)
    cycle_bytes = len(stream.byte_order)
    header_bytes = _count(stream.block, "sizeheader", 0)
    footer_bytes = _count(stream.block, "sizefooter", 0)
    body_bytes = _count(stream.block, "cycles", 0) * cycle_bytes
    blocks = []
    if body_bytes and header_bytes + footer_bytes:
        block_bytes = header_bytes + body_bytes + footer_bytes
        if count := len(data) // block_bytes:
            whole = data[: count * block_bytes].reshape(count, block_bytes)
            blocks.append(whole[:, header_bytes : header_bytes + body_bytes])
        last = data[count * block_bytes :][header_bytes : header_bytes + body_bytes]
    else:  # no count of cycles means one block, as long as the file
        last = data[header_bytes : max(len(data) - footer_bytes, 0)]
    return [*blocks, last[np.newaxis, : len(last) // cycle_bytes * cycle_bytes]]


def _cycles(blocks: list[NDArray[np.uint8]], cycle_bytes: int, count: int) -> Iterator[NDArray[np.uint8]]:
    """The first `count` cycles, as rows, a megabyte or a block at a time."""
    for rows in blocks:
        step = max((1 << 20) // max(rows.shape[1], 1), 1)
        for start in range(0, len(rows), step):
            cycles = rows[start : start + step].reshape(-1, cycle_bytes)[:count]
            count -= len(cycles)
            yield cycles
            if not count:
                return


def _native_format(stream: _Stream) -> dict[str, Any] | None:
    """The encoding of a stream that fills its file in order, and so can be read where it lies."""
    bits = stream.bits
    kind = "c" if stream.is_complex else "r"
    if len(stream.first_bits) * bits != 8 * len(stream.byte_order):
        return None
    in_order = np.arange(len(stream.first_bits)) * bits
    first_bytes, skipped_bits = np.divmod(stream.first_bits, 8)
    in_file = stream.byte_order[first_bytes] * 8 + skipped_bits  # of each value's highest bit
    if bits in (1, 2, 4):
        for bit_order, places in (("big", in_order), ("little", in_order ^ (8 - bits))):
            if np.array_equal(in_file, places):
                levels = _levels(stream).tolist()
                return {"encoding": f"{kind}{bits}", "bit_order": bit_order, "levels": levels}
        return None
    number = {"tc": "i", "int8": "i", "ob": "u", "fp": "f"}.get(stream.code)
    if number is None or bits not in (8, 16, 32, 64):
        return None
    value_bytes = stream.byte_order[first_bytes[:, np.newaxis] + np.arange(bits // 8)]
    for ending, ordered in (("_le", value_bytes[:, ::-1]), ("_be", value_bytes)):
        if np.array_equal(ordered.ravel(), np.arange(ordered.size)):
            return {"encoding": f"{kind}{number}{bits}{ending if bits > 8 else ''}"}
    return None


def _levels(stream: _Stream) -> NDArray[np.int64]:
    """The amplitude of each code. An encoding that ends in `a` is adjusted to be symmetrical about zero."""
    family = "tc" if stream.code == "int8" else stream.code.removesuffix("a")
    if stream.bits > _MOST_TABLE_BITS or family not in ("sign", "tc", "ob", "og", "sm", "ms"):
        raise InputError(
            f"Values of {stream.bits} bits in the encoding {stream.code.upper():.20} cannot be unpacked. "
            "Save the L1 stream to its own file, in two's complement."
        )
    codes = np.arange(1 << stream.bits)
    half = len(codes) // 2
    is_adjusted = stream.code.endswith("a") or stream.bits == 1
    if family == "sign":
        return np.where(codes < half, 1, -1)
    if family in ("sm", "ms"):
        is_negative, magnitudes = np.divmod(codes, half) if family == "sm" else np.divmod(codes, 2)[::-1]
        sizes = 2 * magnitudes + 1 if is_adjusted else magnitudes
        return np.where(is_negative, -sizes, sizes)
    if family == "tc":
        values = np.where(codes < half, codes, codes - 2 * half)
    else:
        values = (np.argsort(codes ^ codes >> 1) if family == "og" else codes) - half
    return 2 * values + 1 if is_adjusted else values


_Defined = dict[tuple[str, str | None], Element]


def _l1_stream(file: Element, defined: _Defined) -> _Stream | None:
    lane = _related(file, "lane", defined)
    base_hz = _frequency_hz(_related(lane, "system", defined), "freqbase")
    blocks = _children(lane, "block", defined)
    if len(blocks) != 1:
        raise _malformed("a lane must have one kind of block")
    chunks = _children(blocks[0], "chunk", defined)
    sizes = [_count(chunk, "sizeword") * _count(chunk, "countwords") for chunk in chunks]
    if not all(sizes) or not 0 < sum(sizes) <= _MOST_CYCLE_BYTES:
        raise _malformed(f"a block's chunks must hold 1 to {_MOST_CYCLE_BYTES:,} bytes")
    starts = np.cumsum([0, *sizes[:-1]]).tolist()
    byte_order = np.concatenate([at + _byte_order(each) for at, each in zip(starts, chunks, strict=True)])
    for start, chunk in zip(starts, chunks, strict=True):
        for stream, lump_bits in _streams(chunk, defined):
            sample_rate_hz = base_hz * _count(stream, "ratefactor", 1)
            if tuning := _tuning(stream, sample_rate_hz, defined):
                first_bits = 8 * start + lump_bits[:, np.newaxis] + _value_bits(stream)
                return _Stream(
                    fields={"sample_rate_hz": sample_rate_hz} | tuning,
                    is_complex=_is_complex(stream),
                    code=_text(stream, "encoding").lower(),
                    bits=_count(stream, "quantization"),
                    byte_order=byte_order,
                    first_bits=first_bits.ravel(),
                    block=blocks[0],
                )
    return None


def _byte_order(chunk: Element) -> NDArray[np.intp]:
    word_bytes = _count(chunk, "sizeword")
    words = np.arange(word_bytes * _count(chunk, "countwords")).reshape(-1, word_bytes)
    if not _is(chunk, "endian", "big"):
        words = words[:, ::-1]
    if _is(chunk, "wordshift", "right"):
        words = words[::-1]
    return words.ravel()


def _streams(chunk: Element, defined: _Defined) -> Iterator[tuple[Element, NDArray[np.intp]]]:
    """Each stream, and the bits at which it starts, in order of time. Lumps repeat to fill a chunk."""
    lumps = _children(chunk, "lump", defined)
    streams = [stream for lump in lumps for stream in _children(lump, "stream", defined)]
    lump_bits = sum(_count(stream, "packedbits") for stream in streams)
    chunk_bits = 8 * _count(chunk, "sizeword") * _count(chunk, "countwords")
    if not 0 < lump_bits <= chunk_bits or len(streams) > _MOST_ELEMENTS:
        raise _malformed("the packedbits of a chunk's streams must fit in it")
    starts = np.arange(chunk_bits // lump_bits) * lump_bits
    if _is(chunk, "padding", "head"):
        starts += chunk_bits % lump_bits
    if _is(lumps[0], "shift", "right"):
        starts = starts[::-1]
    for stream in streams:
        yield stream, starts
        starts = starts + _count(stream, "packedbits")


def _value_bits(stream: Element) -> NDArray[np.intp]:
    """Where each value starts within the stream's share of a lump, in order of time."""
    bits = _count(stream, "quantization")
    per_sample = 2 if _is_complex(stream) else 1
    count = _count(stream, "ratefactor", 1) * per_sample
    spare_bits = _count(stream, "packedbits") - count * bits
    if spare_bits < 0 or not count * bits:
        raise _malformed("a stream's packedbits must hold ratefactor samples of its quantization")
    samples = np.arange(count).reshape(-1, per_sample) * bits
    if _is(stream, "alignment", "right"):
        samples += spare_bits
    return (samples[::-1] if _is(stream, "shift", "right") else samples).ravel()


def _tuning(stream: Element, sample_rate_hz: float, defined: _Defined) -> dict[str, Any] | None:
    """None unless one of the stream's bands holds L1."""
    for band in _children(stream, "band", defined):
        offset_hz = L1_HZ - _frequency_hz(band, "centerfreq")
        if abs(offset_hz) > sample_rate_hz / 2:
            continue
        translated_hz = _frequency_hz(band, "translatedfreq") if _text(band, "translatedfreq") else 0.0
        is_inverted = _is(band, "inverted", "true") or _is(band, "inverted", "1")
        if_hz = offset_hz - translated_hz if is_inverted else offset_hz + translated_hz
        if not _is_complex(stream):
            return {"if_hz": if_hz}
        # Swapping I and Q, negating one of them, and an inverted band each mirror the spectrum.
        order = _text(stream, "format").lower()
        mirrorings = [order.startswith("q"), order.count("n") == 1, is_inverted].count(True)
        return {"if_hz": if_hz, "conjugate": mirrorings % 2 == 1}
    return None


def _is_complex(stream: Element) -> bool:
    order = _text(stream, "format").lower()
    if not _FORMAT.fullmatch(order):
        raise _malformed("a stream's format must be IF, IQ or QI, with n after any that is negated")
    return "q" in order


def _parse(text: str) -> Element:
    if "<!ENTITY" in text:
        raise _malformed("there must be no entity declarations")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text, flags=re.IGNORECASE))
    except ElementTree.ParseError as error:
        raise InputError(f"The ION metadata is not well-formed XML ({error}). Correct the file.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {name.lower(): value.strip().lower() for name, value in element.attrib.items()}
    return root


def _children(owner: Element, tag: str, defined: _Defined) -> list[Element]:
    found = owner.findall(tag)
    if len(found) > _MOST_ELEMENTS:
        raise _malformed(f"a {owner.tag} may have up to {_MOST_ELEMENTS} {tag} elements")
    return [each if len(each) else defined.get((tag, each.get("id")), each) for each in found]


def _related(owner: Element, tag: str, defined: _Defined) -> Element:
    """The one that the owner names, or else the only one that there is."""
    found = _children(owner, tag, defined) or [each for (kind, _), each in defined.items() if kind == tag]
    if not found or (len(found) > 1 and owner.find(tag) is None):
        raise _malformed(f"each {owner.tag} must name its {tag}")
    return found[0]


def _text(owner: Element, tag: str) -> str:
    return (owner.findtext(tag) or owner.get(tag) or "").strip()


def _is(owner: Element, tag: str, word: str) -> bool:
    return _text(owner, tag).lower() == word


def _file_name(file: Element) -> str:
    return base_name(_text(file, "url"))


def _count(owner: Element, tag: str, default: int | None = None) -> int:
    text = _text(owner, tag)
    if not text and default is not None:
        return default
    if not re.fullmatch("[0-9]{1,15}", text):
        raise _malformed(f"a {owner.tag}'s {tag} must be a whole number")
    return int(text)


def _frequency_hz(owner: Element, tag: str) -> float:
    element = owner.find(tag)
    with suppress(ValueError, LookupError, ZeroDivisionError):
        unit = "hz" if element is None else element.get("format", "hz")
        if unit == "ratio":
            numerator, denominator = re.split("[,/]", _text(owner, tag))
            value_hz = float(numerator) / float(denominator)
        else:
            value_hz = round(float(_text(owner, tag)) * _UNITS_HZ[unit], 4)
        if abs(value_hz) < 1e11:
            return value_hz
    raise _malformed(f"a {owner.tag}'s {tag} must be a number of Hz, kHz, MHz or GHz")


def _time(text: str) -> datetime | None:
    """None for a form that is not known, so that the user is asked for the time."""
    with suppress(ValueError):
        time = datetime.fromisoformat(text.upper())
        return time if time.tzinfo else time.replace(tzinfo=UTC)
    with suppress(ValueError):
        return datetime.strptime(text, "%d-%b-%Y %H:%M:%S").replace(tzinfo=UTC)
    return None


def _malformed(rule: str) -> InputError:
    return InputError(f"In ION metadata, {rule}. Correct the file.")
