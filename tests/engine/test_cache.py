"""A cache that is damaged or cannot be written costs a compilation, and nothing else."""

import os
import subprocess
import sys

import pytest

DRAW = """
from sorfd.features import randomness
print(randomness.words(1, 0, 1)[0], sum(randomness._fill_words.stats.cache_hits.values()))
"""
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


@pytest.mark.slow
def test_damaged_files_and_a_full_disk_are_survived(tmp_path):
    def start(before=""):
        """What a kernel gave, and whether it came from the cache."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-B", "-c", before + DRAW]
        word, hits = subprocess.check_output(command, env=environment).split()
        return word, bool(int(hits))

    word, _ = start()
    for pattern, length, before in (("*.nbi", 0, ""), ("*.nbc", 100, ""), ("*.nbi", 20, NO_ROOM)):
        (path,) = tmp_path.rglob(pattern)
        os.truncate(path, length)
        assert start(before) == (word, False)
        assert start() == (word, not before)


KERNEL = """
import numpy as np
from sorfd.engine.jit import kernel

@kernel
def first(values):
    return values[0] + 0x1122334455
"""
CALL = """
import sys, numpy as np, probe
print(int(probe.first(np.array([7, 7], sys.argv[1]))) - 0x1122334455)
"""
#: The index fits in this many bytes, and the compiled code does not.
LITTLE_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"


@pytest.fixture
def call(tmp_path):
    """Start a process that calls a small kernel on sevens of some dtype, and return its answer."""
    (tmp_path / "probe.py").write_text(KERNEL)

    def in_new_process(dtype, before=""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", before + CALL, dtype]
        return int(subprocess.check_output(command, env=environment, cwd=tmp_path))

    return in_new_process


@pytest.mark.slow
def test_a_new_index_never_leads_to_the_code_of_another_signature(call, tmp_path):
    assert call("int64") == 7
    (index,) = tmp_path.rglob("*.nbi")
    (code,) = tmp_path.rglob("*.nbc")
    code_for_int64 = code.read_bytes()
    os.truncate(index, 20)
    assert call("int32", LITTLE_ROOM) == 7
    assert index.stat().st_size > 20
    assert code.read_bytes() == code_for_int64
    assert call("int32") == 7
    assert code.read_bytes() != code_for_int64


@pytest.mark.slow
def test_altered_machine_code_is_not_run(call, tmp_path):
    assert call("int64") == 7
    (code,) = tmp_path.rglob("*.nbc")
    constant = (0x1122334455).to_bytes(5, "little")
    if constant not in code.read_bytes():
        constant = b"first"  # This processor's instructions hold a constant in pieces.
    code.write_bytes(code.read_bytes().replace(constant, b"\0" + constant[1:]))
    assert call("int64") == 7
