import os
import shutil
import subprocess
import sys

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
    shutil.copy(ROOT / "adalloc/core/compiled.py", core)
    (core / "caller.py").write_text(CALLER)

    def run(constant, added):
        (core / "constant.py").write_text(f"ANSWER = {constant}")
        (core / "callee.py").write_text(CALLEE.format(added))
        code = "from adalloc.core.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path).split()

    runs = [run(10, 1), run(10, 1), run(10, 2), run(20, 2)]
    assert runs == [[b"11", b"0"], [b"11", b"1"], [b"12", b"0"], [b"22", b"0"]]


def test_another_process_compiles_a_kernel_once(tmp_path):
    (tmp_path / "slow.py").write_text(
        "from adalloc.core.compiled import kernel\n@kernel\ndef one(): return 1\ndef call(): one()"
    )
    code = """
from adalloc.core.compiled import compiling_beside
from slow import call, one
with compiling_beside(one, call) as helper:
    print(helper and helper.wait(), one(), len(one.stats.cache_hits))
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in "12"]
    assert runs == [b"0 1 1\n", b"None 1 1\n"]
