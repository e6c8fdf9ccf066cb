"""The kernels' own source, compiled for the host and run a thread at a time."""

import ctypes
import re
import subprocess

import numpy as np

from millifix.acquisition.cuda.device import kernel_source

_SHIM = """
#include <math.h>
#include <string.h>
#define __global__ __attribute__((always_inline)) inline
#define __device__
struct float2 { float x, y; };
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
static float2 make_float2(float x, float y) { return {x, y}; }
static void sincospif(float x, float* s, float* c) { *s = sin(M_PI * x); *c = cos(M_PI * x); }
static float __int_as_float(int bits) { float value; memcpy(&value, &bits, 4); return value; }
static double __longlong_as_double(long long bits) { double value; memcpy(&value, &bits, 8); return value; }
"""
# Backwards, so that a thread which relied on an earlier one would show.
_LAUNCHER = """
extern "C" void launch_{name}(unsigned grid_, unsigned block_, {parameters}) {{
    blockDim.x = block_;
    for (blockIdx.x = grid_; blockIdx.x--;)
        for (threadIdx.x = block_; threadIdx.x--;) {name}({names});
}}
"""
_TYPES = {
    "whole": np.int64,
    "int": np.int32,
    "double": np.float64,
    "float": np.float32,
    "float2": np.complex64,
    "signed char": np.int8,
    "unsigned char": np.uint8,
}


def declarations():
    """Each kernel's parameters as they are written."""
    found = re.findall(r"^KERNEL (\w+)\((.*?)\)", kernel_source(), re.MULTILINE | re.DOTALL)
    return {name: [part.strip() for part in parameters.split(",")] for name, parameters in found}


def parameter_types(name):
    """Each parameter's NumPy type, and whether it is a pointer."""
    written = (part.removeprefix("const ").rsplit(" ", 1)[0] for part in declarations()[name])
    return [(np.dtype(_TYPES[kind.rstrip("*")]), kind.endswith("*")) for kind in written]


def build(folder):
    launchers = (
        _LAUNCHER.format(
            name=name, parameters=", ".join(parts), names=", ".join(p.split()[-1] for p in parts)
        )
        for name, parts in declarations().items()
    )
    source, library = folder / "kernels.cpp", folder / "kernels.so"
    source.write_text(_SHIM + kernel_source() + "".join(launchers))
    subprocess.run(["g++", "-O2", "-Wall", "-Werror", "-shared", "-fPIC", source, "-o", library], check=True)
    return ctypes.CDLL(str(library))
