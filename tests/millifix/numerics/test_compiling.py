import subprocess
import sys

KERNELS = {
    "constants": "DELAY_M = 1.0\n",
    "callee": "from air.constants import DELAY_M\n@compiled\ndef delay_m():\n    return DELAY_M + 10.0\n",
    "caller": "from air import callee\n@compiled\ndef range_m():\n    return callee.delay_m() + 100.0\n",
}


def test_a_kernel_is_compiled_again_when_a_callee_or_constant_in_another_file_changes(tmp_path):
    (tmp_path / "air").mkdir()
    for name, source in KERNELS.items():
        (tmp_path / "air" / f"{name}.py").write_text(
            "from millifix.numerics.compiling import compiled\n" + source
        )

    def run():
        script = "from air.caller import range_m as f; print(f(), bool(f.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    def edit(name, old, new):
        path = tmp_path / "air" / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    assert run() == ["111.0", "False"]
    assert run() == ["111.0", "True"]
    edit("callee", "10.0", "20.0")
    assert run() == ["121.0", "False"]
    edit("constants", "1.0", "2.0")
    assert run() == ["122.0", "False"]


def test_a_record_that_was_renamed_does_not_spoil_the_cache(tmp_path):
    (tmp_path / "air").mkdir()
    for name in ("Delay", "Lag"):
        (tmp_path / "air" / "kernel.py").write_text(
            "from collections import namedtuple\nfrom millifix.numerics.compiling import compiled\n"
            f"{name} = namedtuple('{name}', 'm')\n@compiled\ndef twice(delay):\n    return 2 * delay.m\n"
        )
        script = f"from air.kernel import twice, {name}; print(twice({name}(4)))"
        assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True) == "8\n"


def test_processes_that_need_one_kernel_at_once_compile_it_once(tmp_path):
    (tmp_path / "air").mkdir()
    (tmp_path / "air" / "kernel.py").write_text(
        "from millifix.numerics.compiling import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
    )
    script = (
        "from air.kernel import twice; print('ready', flush=True); input();"
        "print(twice(4), len(twice.stats.cache_misses))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    processes = [subprocess.Popen([sys.executable, "-B", "-c", script], **pipes) for _ in range(2)]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 2
    for process in processes:
        print(file=process.stdin, flush=True)
    assert sorted(process.communicate()[0] for process in processes) == ["8 0\n", "8 1\n"]
