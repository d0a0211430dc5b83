import logging
import os
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.register_profile("fresh", settings.get_profile("seeded"), derandomize=False)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("unsanitized") and "libasan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("AddressSanitizer replaces the allocator and the linking that this measures")


@pytest.fixture
def sp():
    return pytest.importorskip("scipy.sparse")


@pytest.fixture
def log(caplog):
    """`log.has(words)` tells whether the engine has logged them."""
    caplog.set_level(logging.DEBUG, "galahad_trs")
    return SimpleNamespace(has=lambda words: words in caplog.text)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def galahad_source():
    """GALAHAD's source, which a build leaves unpacked in the checkout."""
    found = sorted(ROOT.glob("subprojects/galahad_optrove-*/"))
    return found[-1] if found else pytest.skip("GALAHAD's source has not been fetched")


@pytest.fixture
def official():
    """The variables that GALAHAD's own wheel needs. It must run in a process of its own."""
    from importlib.util import find_spec

    if find_spec("galahad") is None:
        pytest.skip("galahad-optrove is not installed")
    return dict(
        line.split("=", 1)
        for line in (ROOT / "ci/official.env").read_text(encoding="utf-8").split()
    )


@pytest.fixture
def python(tmp_path):
    """Run code, or a script, in a new process. It must succeed in silence on standard error."""

    def run(program, *arguments, **variables):
        program = [program] if isinstance(program, Path) else ["-c", textwrap.dedent(program)]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("OMP_")}
        environment |= {"PYTHONPATH": str(ROOT / "tests"), "PYTHONUNBUFFERED": ""} | variables
        done = subprocess.run(
            [sys.executable, *program, *arguments],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=environment,
            timeout=900,
            check=False,
        )
        assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
        return done.stdout

    return run
