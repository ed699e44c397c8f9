"""An edit to a kernel, or to a constant, reaches every kernel that was compiled with it."""

import subprocess
import sys

import pytest

OUTER = """
from georisk.core.arrays import kernel
from physics.constants import SCALE
from physics.inner import double

@kernel
def result(value):
    return SCALE * double(value)
"""
INNER = """
from georisk.core.arrays import inlined

@inlined
def double(value):
    return {} * value
"""
REPORT = "from physics.outer import result; print(result(1), len(result.stats.cache_hits))"


@pytest.mark.slow
def test_an_edit_in_another_file_compiles_the_kernel_again(tmp_path):
    package = tmp_path / "physics"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(OUTER)

    def result_and_cache_hits(factor, scale):
        (package / "inner.py").write_text(INNER.format(factor))
        (package / "constants.py").write_text(f"SCALE = {scale}\n")
        command = [sys.executable, "-B", "-c", REPORT]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert result_and_cache_hits(2, 10) == ["20", "0"]
    assert result_and_cache_hits(2, 10) == ["20", "1"]
    assert result_and_cache_hits(3, 10) == ["30", "0"]
    assert result_and_cache_hits(3, 20) == ["60", "0"]
