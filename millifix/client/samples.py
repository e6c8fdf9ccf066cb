"""From whatever holds a snapshot's samples to the fields of a request."""

import base64
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from millifix.constants import L1_HZ
from millifix.errors import InputError, InputTypeError, require_type
from millifix.samples.capture import Capture
from millifix.samples.profiles import PROFILES
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX, read_sigmf

Samples = Capture | bytes | str | os.PathLike[str] | NDArray[Any]

# The values that are sent as they are, by NumPy's kind and size, with SigMF's name for each.
_VALUE_NAMES = {
    ("i", 1): "i8",
    ("i", 2): "i16_le",
    ("u", 2): "u16_le",
    ("i", 4): "i32_le",
    ("f", 4): "f32_le",
}


def with_samples(samples: Samples, fields: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's fields override what the samples say of themselves."""
    if isinstance(samples, str | os.PathLike):
        return _from_file(Path(samples), fields)
    if isinstance(samples, np.ndarray):
        return _from_array(samples, fields)
    if isinstance(samples, Capture):
        own = asdict(samples.format)
        if (
            samples.format.centre_frequency_hz == L1_HZ
        ):  # which an earlier release of the service would refuse
            del own["centre_frequency_hz"]
        if samples.other_bands:
            own["other_bands"] = [with_samples(other, {}) for other in samples.other_bands]
        return with_samples(bytes(samples.content), {**own, **fields})
    require_type("samples", samples, bytes, "bytes, a path, an array or a Capture")
    return {**fields, "samples": base64.b64encode(samples).decode()}


def _from_file(path: Path, fields: Mapping[str, Any]) -> dict[str, Any]:
    if path.suffix in (META_SUFFIX, DATA_SUFFIX):
        recording = read_sigmf(path)
        return with_samples(recording.capture, {"captured_at": recording.captured_at, **fields})
    try:
        return with_samples(path.read_bytes(), fields)
    except OSError as error:
        cause = f"Cannot read {path!s:.200}: {error.strerror}."
        raise InputTypeError(f"{cause} Give a file's path, or bytes.", field="samples") from None


def _from_array(array: NDArray[Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    if array.dtype.kind not in "iufc" or array.ndim == 0 or array.shape[1:] not in ((), (2,)):
        remedy = "Give a row of numbers, or two columns that hold I and Q."
        raise InputTypeError(f"The array is {array.dtype} of shape {array.shape}. {remedy}", field="samples")
    if array.dtype == np.uint8:  # a radio's own bytes, which may be packed
        return with_samples(array.tobytes(), fields)
    is_complex = array.dtype.kind == "c" or array.ndim == 2
    if array.dtype.kind == "c":
        array = np.ascontiguousarray(array, np.complex64).view(np.float32)
    elif (array.dtype.kind, array.itemsize) not in _VALUE_NAMES:
        array = array.astype(np.float32)
    encoding = _encoding(_VALUE_NAMES[array.dtype.kind, array.itemsize], is_complex, fields)
    content = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return with_samples(content, {**fields, "encoding": encoding})


def _encoding(value_name: str, is_complex: bool, fields: Mapping[str, Any]) -> str:
    """A row of real numbers is taken as I and Q in turn only if the encoding or the profile says so."""
    fitting = [f"c{value_name}"] if is_complex else [f"r{value_name}", f"c{value_name}"]
    if stated := fields.get("encoding"):
        if stated not in fitting:
            remedy = "Leave it out, or give the array that type."
            raise InputError(f"The array is sent as {' or '.join(fitting)}. {remedy}", field="encoding")
        return str(stated)
    profile = PROFILES.get(str(fields.get("profile")))
    if is_complex or profile is None or profile.encoding is None:
        return fitting[0]
    return profile.encoding[0] + value_name
