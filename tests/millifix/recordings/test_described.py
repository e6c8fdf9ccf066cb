"""Sample files that describe themselves: SDRangel, GNU Radio, PocketSDR and ION."""

import random
import struct
import zlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from millifix import InputError, RecordedSnapshot, Rejected, Skipped, read_recording
from millifix.client.packing import as_one_file
from support.containers import zipped
from support.data import shared_file
from support.saving import resaved

TIME = datetime(2021, 12, 2, 8, 49, 9, tzinfo=UTC)
PAIRS = np.random.default_rng(0).choice([-3, -1, 1, 3], (8192, 2))
SAMPLES = PAIRS @ [1, 1j]


def only(source, **fields):
    (snapshot,) = read_recording(source, **fields)
    assert isinstance(snapshot, RecordedSnapshot), snapshot
    return snapshot


def is_like(capture, expected):
    """Equal but for a gain and a constant phase, which no receiver minds."""
    samples = capture.samples()
    return len(samples) == len(expected) and np.allclose(samples * (expected[0] / samples[0]), expected)


def sdriq(bits, unix_time, tuned_hz=1_575_000_000):
    header = struct.pack("<IQQI4x", 4_000_000, tuned_hz, unix_time, bits)
    samples = PAIRS.astype("<i2" if bits == 16 else "<i4").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + samples


@pytest.mark.parametrize(("bits", "per_second"), [(16, 1), (24, 1000)])
def test_sdrangel_in_either_width_and_unit_of_time(bits, per_second):
    snapshot = only(sdriq(bits, int(TIME.timestamp()) * per_second))

    assert (snapshot.hints.captured_at, snapshot.content.format.if_hz) == (TIME, 420_000)
    assert is_like(snapshot.content, SAMPLES)


def test_a_damaged_sdrangel_header_is_named_unless_the_format_is_given():
    damaged = b"\xff" + sdriq(16, 0)[1:]
    with pytest.raises(InputError, match="rescuesdriq"):
        only(damaged, file_name="a.SDRIQ")
    only(damaged, file_name="a.sdriq", encoding="ci16_le", sample_rate_hz=4e6, captured_at=TIME)


# As GNU Radio 3.10.5 wrote it, for 30,000 complex floats at 4 MHz, tuned to L1, from 08:49:09.0023.
GNU_RADIO_HEADER = bytes.fromhex(
    "0907020004737472740b00000000000000ab090702000562797465730b000000000003a980090702000772785f72617465"
    "04414e848000000000090702000772785f74696d650c000000020b0000000061a88885043f62d77318fc50480907020004"
    "63706c78000907020004747970650300000005090702000473697a650300000008090702000776657273696f6e03000000"
    "0006090702000772785f667265710441d779c01800000006"
)
FLOATS = SAMPLES.astype("<c8").tobytes()


def gnu_radio_header(size_bytes, fraction_s):
    header = GNU_RADIO_HEADER.replace(struct.pack(">Q", 240_000), struct.pack(">Q", size_bytes))
    return header.replace(struct.pack(">d", 0.0023), struct.pack(">d", fraction_s))


@pytest.mark.parametrize("last_size", [32768, 0], ids=["closed", "killed"])
def test_gnu_radios_segments_are_joined_whether_inline_or_detached(last_size, tmp_path):
    first = gnu_radio_header(32768, 0.5)
    second = gnu_radio_header(last_size, 0.5 + 4096 / 4e6)
    (tmp_path / "a.dat").write_bytes(FLOATS)
    (tmp_path / "a.dat.hdr").write_bytes(first + second)
    inline = first + FLOATS[:32768] + second + FLOATS[32768:]

    for source in (inline, tmp_path / "a.dat", tmp_path / "a.dat.hdr", tmp_path):
        snapshot = only(source)
        assert snapshot.hints.captured_at == TIME + timedelta(seconds=0.5)
        assert is_like(snapshot.content, SAMPLES)


def test_an_overflow_in_gnu_radio_starts_another_capture():
    late_s = 0.5 + 4196 / 4e6
    content = gnu_radio_header(32768, 0.5) + FLOATS[:32768] + gnu_radio_header(32768, late_s) + FLOATS[32768:]

    _, second = read_recording(content)

    assert second.hints.captured_at == TIME + timedelta(seconds=late_s)
    assert is_like(second.content, SAMPLES[4096:])


def test_a_radio_that_counts_from_its_start_needs_a_time():
    header = gnu_radio_header(0, 0.0).replace(struct.pack(">Q", int(TIME.timestamp())), bytes(7) + b"\x09")
    (refusal,) = read_recording(header + FLOATS)
    assert isinstance(refusal, Rejected)
    assert "captured_at" in refusal.message
    assert only(header + FLOATS, captured_at=TIME).hints.captured_at == TIME


def tag(kind, tunings="1575.42", iq="2", time="2021/12/02 08:49:27.000"):
    return f"PROG = pocket_dump\nTIME = {time}\nFMT  = {kind}\nF_S  = 4\nF_LO = {tunings}\nIQ   = {iq}\n"


INVERTED = (PAIRS * [1, -1]).astype("i1").tobytes()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("time", ["2021/12/02 08:49:27.000", "2021-12-02T08:49:09Z"], ids=["gps", "utc"])
def test_pocketsdrs_tag_however_it_is_saved(time, seed, tmp_path):
    rng = random.Random(seed)
    (tmp_path / "ch1.bin").write_bytes(INVERTED)
    sidecar = tmp_path / rng.choice(["ch1.bin.tag", "CH1.BIN.TAG"])
    sidecar.write_bytes(resaved(rng.choice([str, str.lower])(tag("INT8X2", time=time)), rng))

    for source in (tmp_path / "ch1.bin", sidecar, tmp_path):
        assert only(source).hints.captured_at == TIME
        assert is_like(only(source).content, SAMPLES)


@pytest.mark.parametrize(("kind", "channels", "channel"), [("RAW8", 2, 1), ("RAW16", 4, 2), ("RAW32", 8, 5)])
def test_the_l1_channel_is_taken_from_pocketsdrs_interleaved_ones(kind, channels, channel):
    code_of = {1: 0, 3: 1, -1: 2, -3: 3}
    nibbles = np.random.default_rng(1).integers(16, size=(len(PAIRS), channels), dtype=np.uint8)
    nibbles[:, channel] = [code_of[i] | code_of[-q] << 2 for i, q in PAIRS]
    tunings = ",".join("1575.42" if k == channel else "1176.45" for k in range(channels))
    files = {"a.bin": (nibbles[:, ::2] | nibbles[:, 1::2] << 4).tobytes()}
    files["a.bin.tag"] = tag(kind, tunings, ",".join("2" * channels))

    assert is_like(only(zipped(files)).content, SAMPLES)
    (refusal,) = read_recording(zipped(files), max_capture_bytes=10_000)
    assert "too large" in refusal.message


def test_a_channel_of_another_band_is_skipped_beside_that_of_l1():
    files = {
        "1.bin": INVERTED,
        "1.bin.tag": tag("INT8X2"),
        "2.bin": b"x",
        "2.bin.tag": tag("INT8X2", "1227.6"),
    }
    assert [type(entry) for entry in read_recording(zipped(files))] == [RecordedSnapshot, Skipped]


def test_a_stated_format_is_enough_beside_a_sidecar_that_cannot_be_read(tmp_path):
    (tmp_path / "a.bin").write_bytes(INVERTED)
    (tmp_path / "a.bin.tag").write_text(tag("INT9"))
    with pytest.raises(InputError, match="FMT must be"):
        only(tmp_path / "a.bin")
    assert is_like(only(tmp_path / "a.bin", profile="pocketsdr", captured_at=TIME).content, SAMPLES)


def element(name, content="", **children):
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in children.items())
    return f"<{name}>\n{inner}{content}</{name}>\n"


def stream(bits, code, *, band="L1", order="IQ", count=1, spare=0, **more):
    packed = count * bits * (2 if "Q" in order else 1) + spare
    terms = {
        "ratefactor": count,
        "quantization": bits,
        "packedbits": packed,
        "format": order,
        "encoding": code,
    }
    return element("stream", f'<band id="{band}"/>', **terms, **more)


def sdrx(streams, word=1, words=1, *, base_mhz=4, lump=(), chunk=(), block=(), band=""):
    lumps = element("lump", streams, **dict(lump))
    chunks = element("chunk", lumps, sizeword=word, countwords=words, **dict(chunk))
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<metadata xmlns="http://www.ion.org/standards/sdrwg/schema/metadata.xsd">\n'
        f'<lane id="A"><system id="S"/>{element("block", chunks, **dict(block))}</lane>'
        f'<system id="S"><freqbase format="MHz">{base_mhz}</freqbase></system>'
        '<band id="L5"><centerfreq format="MHz">1176.45</centerfreq></band>'
        '<band id="L1"><centerfreq format="GHz">1.575</centerfreq>'
        f'<translatedfreq format="kHz">100</translatedfreq>{band}</band>'
        '<file><url>C:\\data\\a.dat</url><timestamp>2021-12-02T08:49:09Z</timestamp><lane id="A"/></file>'
        "</metadata>"
    )


def packed(*columns, bits):
    """Codes into bytes, the first in the highest bits."""
    codes = np.column_stack(columns).reshape(-1, 8 // bits)
    return (codes @ (1 << np.arange(8 - bits, -1, -bits))).astype("u1").tobytes()


def coded(*levels):
    """I and Q as the codes that have these amplitudes, in order."""
    return np.vectorize(levels.index)(PAIRS).T


TCA = coded(1, 3, -3, -1)
SMA = coded(1, 3, -1, -3)
JUNK = np.random.default_rng(2).integers(4, size=(2, len(PAIRS)))
BYTES = PAIRS.astype("i1").tobytes()
IN_BLOCKS = b"".join(b"HEAD" + BYTES[at : at + 2000] + b"F" for at in range(0, len(BYTES), 2000))[:-1]
LAYOUTS = {
    "16 bits": (sdrx(stream(16, "TC"), 2, 2, chunk={"endian": "Little"}), PAIRS.astype("<i2").tobytes()),
    "big-endian": (sdrx(stream(16, "TC"), 2, 2, chunk={"endian": "Big"}), PAIRS.astype(">i2").tobytes()),
    "floats": (sdrx(stream(32, "FP"), 4, 2), PAIRS.astype("<f4").tobytes()),
    "Q first": (sdrx(stream(8, "TC", order="QI"), 1, 2), PAIRS[:, ::-1].astype("i1").tobytes()),
    "Q negated": (sdrx(stream(8, "TC", order="IQn"), 1, 2), INVERTED),
    "words from the right": (sdrx(stream(8, "TC", order="QI"), 1, 2, chunk={"wordshift": "Right"}), BYTES),
    "two bits": (sdrx(stream(2, "TCA")), packed(*TCA, bits=2)),
    "gray": (sdrx(stream(2, "OGA")), packed(*coded(-3, -1, 3, 1), bits=2)),
    "offset": (sdrx(stream(2, "OBA")), packed(*coded(-3, -1, 1, 3), bits=2)),
    "magnitude first": (sdrx(stream(2, "MSA")), packed(*coded(1, -1, 3, -3), bits=2)),
    "lumps from the right": (
        sdrx(stream(2, "SMA"), lump={"shift": "Right"}),
        packed(*SMA[:, 1::2], *SMA[:, ::2], bits=2),
    ),
    "samples from the right": (
        sdrx(stream(2, "SMA", count=2, shift="Right"), base_mhz=2),
        packed(*SMA[:, 1::2], *SMA[:, ::2], bits=2),
    ),
    "after another band": (sdrx(stream(2, "SMA", band="L5") + stream(2, "SMA")), packed(*JUNK, *SMA, bits=2)),
    "padded": (sdrx(stream(2, "TCA", spare=4, alignment="Right")), packed(*JUNK, *TCA, bits=2)),
    "12 bits": (
        sdrx(stream(12, "TC"), 4, chunk={"padding": "Head"}),
        ((PAIRS * 500 & 0xFFF) @ [1 << 12, 1]).astype("<u4").tobytes(),
    ),
    "blocks": (
        sdrx(stream(8, "TC"), 1, 2, block={"cycles": 1000, "sizeheader": 4, "sizefooter": 1}),
        IN_BLOCKS,
    ),
    "one block": (
        sdrx(stream(8, "TC"), 1, 2, block={"cycles": 0, "sizeheader": 3, "sizefooter": 2}),
        b"abc" + BYTES + b"de",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_of_ion_gives_the_same_samples(name):
    text, content = LAYOUTS[name]
    rng = random.Random(name)

    snapshot = only(zipped({"A.DAT": content, "a.sdrx": resaved(rng.choice([str, str.upper])(text), rng)}))

    format = snapshot.content.format
    assert (snapshot.hints.captured_at, format.sample_rate_hz, format.if_hz) == (TIME, 4e6, 520_000)
    assert is_like(snapshot.content, SAMPLES)


def test_an_inverted_band_is_mirrored():
    text = sdrx(stream(8, "TC"), 1, 2, band="<inverted>true</inverted>")
    capture = only(zipped({"a.dat": INVERTED, "a.sdrx": text})).content
    assert (capture.format.if_hz, is_like(capture, SAMPLES)) == (320_000, True)


def test_ion_metadata_describes_only_the_file_that_it_names(tmp_path):
    for name, content in {
        "a.dat": BYTES,
        "a.bin": BYTES,
        "a.sdrx": sdrx(stream(8, "TC"), 1, 2).encode(),
    }.items():
        (tmp_path / name).write_bytes(content)
    assert is_like(only(tmp_path / "a.dat").content, SAMPLES)
    with pytest.raises(InputError, match="not a recording"):
        only(tmp_path / "a.bin")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sdrx(stream(8, "TC", band="L5"), 1, 2), "No stream"),
        (sdrx(stream(8, "TC")), "must fit"),
        (sdrx(stream(8, "TC"), 8, 10**9), "must hold 1 to"),
        (sdrx(stream(4, "XYZ")), "cannot be unpacked"),
        (sdrx(stream(8, "TC"), 1, 2)[:-5], "not well-formed"),
        (sdrx(stream(8, "TC"), 1, 2).replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>', 1), "entity"),
    ],
)
def test_faults_of_ion_metadata_are_named(text, cause):
    refusal, *_ = read_recording(zipped({"a.dat": BYTES, "a.sdrx": text}))
    assert cause in refusal.message


@pytest.mark.parametrize(
    ("name", "sidecar"),
    [
        ("a.sdrx", LAYOUTS["blocks"][0].encode()),
        ("a.dat.tag", tag("RAW8", "1575.42,1176.45", "2,2").encode()),
        ("a.dat.hdr", GNU_RADIO_HEADER),
    ],
    ids=["ion", "pocketsdr", "gnu radio"],
)
def test_damage_to_a_sidecar_raises_nothing_but_input_errors(name, sidecar):
    rng = random.Random(name)
    refused = 0
    for _ in range(300):
        damaged = bytearray(sidecar)
        damaged[rng.randrange(len(damaged))] = rng.choice([*b"09-e,", 0, 255, rng.randrange(256)])
        with suppress(InputError):
            refused += isinstance(next(read_recording(zipped({"a.dat": FLOATS, name: damaged}))), Rejected)
    assert refused


@pytest.mark.parametrize("named", [0, 1], ids=["samples", "sidecar"])
@pytest.mark.parametrize("names", [("a.dat", "a.sdrx"), ("b.bin", "b.bin.tag")])
def test_an_upload_takes_both_files(names, named, tmp_path):
    files = {
        "a.dat": BYTES,
        "a.sdrx": LAYOUTS["Q first"][0].encode(),
        "b.bin": BYTES,
        "b.bin.tag": tag("CS8").encode(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with as_one_file(tmp_path / names[named]) as packed:
        assert only(packed.read_bytes()).content == only(tmp_path / names[0]).content


def test_real_files_give_their_format_and_time():
    for name, expected in {
        "headers/sdrangel.sdriq": ("ci32_le", 4e6, TIME + timedelta(milliseconds=2)),
        "sidecars/ch1_20211202_084927.bin": ("ci8", 4e6, TIME + timedelta(milliseconds=2)),
        "sidecars/20170911_1118Z.sdrx": ("ci16_le", 5e6, datetime(2017, 9, 11, 11, 18, tzinfo=UTC)),
    }.items():
        snapshot = only(shared_file(f"field/{name}"))
        format = snapshot.content.format
        assert (format.encoding, format.sample_rate_hz, snapshot.hints.captured_at) == expected
