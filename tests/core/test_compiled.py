import os
import platform
import shutil
import subprocess
import sys

import pytest

from tests.support.command import BOUND_BY_PERMISSIONS
from tests.support.markets import ROOT

CALLER = """
from adalloc.core.compiled import kernel
from adalloc.core.callee import inner

@kernel
def outer():
    return inner()
"""
CALLEE = """
from adalloc.core.compiled import kernel
from adalloc.core.constant import ANSWER

@kernel
def inner():
    return ANSWER + {}
"""


def test_a_cached_kernel_follows_an_upgrade_of_what_it_calls(tmp_path):
    core = tmp_path / "adalloc" / "core"
    core.mkdir(parents=True)
    (core.parent / "__init__.py").touch()
    for name in ("compiled", "kernel_cache", "errors"):
        shutil.copy(ROOT / f"adalloc/core/{name}.py", core)
    (core / "caller.py").write_text(CALLER)

    def run(constant, added):
        (core / "constant.py").write_text(f"ANSWER = {constant}")
        (core / "callee.py").write_text(CALLEE.format(added))
        code = "from adalloc.core.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path).split()

    runs = [run(10, 1), run(10, 1), run(10, 2), run(20, 2)]
    assert runs == [[b"11", b"0"], [b"11", b"1"], [b"12", b"0"], [b"22", b"0"]]


@pytest.fixture
def double(tmp_path):
    """Calls a kernel in a new process. Says if it came from the cache, and for which CPU."""
    (tmp_path / "code").mkdir()
    (tmp_path / "code/twice.py").write_text(
        "from adalloc.core.compiled import kernel\n@kernel\ndef twice(x): return 2 * x"
    )
    environment = {name: value for name, value in os.environ.items() if "NUMBA_" not in name}
    environment["PYTHONPATH"] = os.pathsep.join([str(tmp_path / "code"), str(ROOT)])
    environment["XDG_CACHE_HOME"] = str(tmp_path / "user")

    def double(number, host="pass", **variables):
        code = f"""
import llvmlite.binding as llvm
{host}
from twice import twice
assert twice({number}) == 2 * {number}
print(len(twice.stats.cache_hits), twice.targetctx.codegen().magic_tuple()[1])
"""
        command = [*BOUND_BY_PERMISSIONS, sys.executable, "-c", code]
        hits, cpu = subprocess.check_output(command, env=environment | variables, text=True).split()
        return "loaded" if int(hits) else "compiled", cpu

    return double


def make_read_only(folder):
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o555)
        os.utime(path, (0, 0))  # as an image may have it


def test_a_read_only_install_is_read_and_what_it_lacks_is_kept_for_the_user(double, tmp_path):
    double(1)
    make_read_only(tmp_path / "code")
    assert [double(each)[0] for each in (1, 0.5, 0.5)] == ["loaded", "compiled", "loaded"]
    assert len(list((tmp_path / "user").rglob("*.nbc"))) == 1


def test_a_read_only_cache_folder_is_read_and_what_it_lacks_still_runs(double, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    double(1, **cache)
    make_read_only(tmp_path / "kernels")
    runs = [double(each, **cache)[0] for each in (1, 0.5, 0.5)]
    assert runs == ["loaded", "compiled", "compiled"]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has a common target")
def test_another_host_shares_the_cache_unless_its_cpu_is_too_old_or_named(double):
    def host(name, lacks):
        return (
            f"features = llvm.get_host_cpu_features(); features[{lacks!r}] = False\n"
            f"llvm.get_host_cpu_features = lambda: features\n"
            f"llvm.get_host_cpu_name = lambda: {name!r}"
        )

    assert double(1) == ("compiled", "x86-64-v2")
    assert double(1, host("nehalem", lacks="avx")) == ("loaded", "x86-64-v2")
    assert double(1, host("core2", lacks="popcnt")) == ("compiled", "core2")
    assert double(1, NUMBA_CPU_NAME="generic") == ("compiled", "generic")
