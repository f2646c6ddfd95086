"""Runs the user's program in ./program on some version of surrel, and records the store that a release writes.

At a release: python -m tests.release.record_stores FOLDER_WITH_THE_RELEASED_PACKAGE VERSION
"""

import hashlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import scipy
import scipy.linalg

HERE = Path(__file__).parent
#: Cases by what their stored fingerprints depend on: nothing; Python's bytecode; the libraries' last bits too.
ANYWHERE = ["command", "imported", "study_command"]
SAME_PYTHON = ["function", "reads_inputs", "many_inputs", "study_function", "study_distribution"]
SAME_ARITHMETIC = ["all_families", "holds_objects", "field", "field_and_motion", "study_field"]
CASES = ANYWHERE + SAME_PYTHON + SAME_ARITHMETIC


def platform():
    """Describe what a function's fingerprint is bound to."""
    t = np.arange(6.0)
    probe = [*scipy.linalg.eigh(np.exp(-np.abs(t[:, None] - t) / 20), driver="evd"), np.sin(t)]
    bits = hashlib.sha256(b"".join(part.tobytes() for part in probe)).hexdigest()[:12]
    return {"python": "{}.{}".format(*sys.version_info), "arithmetic": [np.__version__, scipy.__version__, bits]}


def run_program(package, folder, cases, edits=None):
    """Run cases in a folder on the surrel that lies in `package`. Return the answers, and the models that ran."""
    shutil.copytree(HERE / "program", folder, dirs_exist_ok=True)
    for old, new in (edits or {}).items():
        (folder / "program.py").write_text((folder / "program.py").read_text().replace(old, new))
    calls = folder / "calls.log"
    calls.write_text("")
    environment = os.environ | {"PYTHONPATH": str(package), "CALLS": str(calls), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "program.py", *cases]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "answers.json").read_text()), set(calls.read_text().split())


def record(package, target):
    """Keep the store that a package writes, with its answers."""
    with tempfile.TemporaryDirectory() as scratch:
        answers, ran = run_program(package, Path(scratch), CASES)
        assert ran == set(CASES)
        with closing(sqlite3.connect(Path(scratch, "runs/runs.sqlite"))) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copytree(Path(scratch, "runs"), target / "runs", ignore=shutil.ignore_patterns("*.lock", "running"))
    (target / "recorded.json").write_text(json.dumps(platform() | {"answers": answers}, indent=1) + "\n")
    (target / ".gitattributes").write_text("* -text\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve(), HERE / "stores" / sys.argv[2])
