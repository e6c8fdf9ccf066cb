import subprocess
import sys

import pytest

from millifix.acquisition import choice
from millifix.errors import InputError
from support.cuda_stand_in import Gpu


def test_without_cupy_cuda_says_what_to_install_and_auto_takes_the_cpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match=r"needs CuPy.*millifix\[cuda12\]"):
        choice.open_backend("cuda")
    assert choice.open_backend("auto").name == "cpu"
    assert choice.probe_gpus() == (0, "CuPy is not installed")


def test_a_gpu_that_the_real_cupy_cannot_open_is_refused(real_cupy):
    with pytest.raises(InputError, match=r"GPU 99.*nvidia-smi"):
        choice.open_backend("cuda", 99)
    assert choice.open_backend("auto", 99).name == "cpu"


def test_auto_takes_a_gpu_that_works(monkeypatch, host_kernels):
    monkeypatch.setattr(choice, "_has_cupy", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", Gpu(host_kernels).module)
    assert [choice.open_backend(name).name for name in ("auto", "cuda", "cpu")] == ["cuda", "cuda", "cpu"]
    assert choice._opened.__wrapped__("auto").name == "cpu+cuda"  # as the library opens it


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        ("print('Driver 580.1') or 2", (2, "")),
        ("0", (0, "CUDA lists no GPU")),
        (
            "fail('cudaErrorNoDevice: none\\nwas found')",
            (0, "RuntimeError: cudaErrorNoDevice: none was found"),
        ),
        ("os._exit(7)", (0, "starting CUDA ended its process with status 7")),
    ],
)
def test_the_probe_gives_the_count_or_cudas_own_words(count, expected, tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text(
        "import os\n"
        "def fail(words): raise RuntimeError(words)\n"
        f"class cuda:\n class runtime:\n  def getDeviceCount(): return {count}\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(choice, "_has_cupy", lambda: True)
    assert choice.probe_gpus() == expected


def test_the_real_cupy_lists_a_gpu_or_says_why_not(real_cupy):
    gpus, fault = choice.probe_gpus()
    assert gpus or "cudaError" in fault


def test_processes_that_share_a_gpu_divide_its_memory(simulated):
    assert simulated(sharers=4)[0].device.tile_points * 4 == simulated()[0].device.tile_points


def test_the_cpu_has_nothing_to_preload():
    backend = choice.open_backend("cpu")
    assert choice.preloaded(backend, []) is backend


def test_a_parent_that_counts_gpus_never_imports_cupy(real_cupy):
    script = (
        "import sys; from millifix.acquisition.choice import probe_gpus, open_backend;"
        "probe_gpus(); open_backend('cpu'); sys.exit('cupy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
