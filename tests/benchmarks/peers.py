"""What the benchmarks share: running R, and timing by the CPU's clock."""

import os
import shutil
import subprocess
import time
from pathlib import Path


def run_r(script, *arguments):
    """What a script in this folder prints, or None where R or its packages are not installed."""
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(
        ["Rscript", str(Path(__file__).with_name(script)), *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )
    if "there is no package called" in done.stderr:
        return None
    done.check_returncode()
    return done.stdout


def cpu_seconds(call, repeats=1):
    began = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - began) / repeats


def fastest(sides, rounds):
    """Each side's least time, over rounds in which they take turns."""
    best = {}
    for _ in range(rounds):
        for name, seconds in sides.items():
            if (used := seconds()) is not None:
                best[name] = min(used, best.get(name, used))
    return best
