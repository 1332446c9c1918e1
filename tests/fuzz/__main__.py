"""Coverage-guided fuzzing: `python -m tests.fuzz [SECONDS [TARGET...]]`. A finding is left in .cache/fuzz."""

import os
import subprocess
import sys
from pathlib import Path

import atheris

FOLDER = Path(__file__).parents[2] / ".cache" / "fuzz"
HANG_SECONDS = 10

with atheris.instrument_imports(include=["hybridcast_online", "streams", "zipfile"]):
    from tests.fuzz.targets import targets


def fuzz(name, seconds):
    """Does not return."""
    corpus = FOLDER / name
    corpus.mkdir(parents=True, exist_ok=True)
    for at, seed in enumerate(targets()[name].seeds):
        (corpus / f"seed-{at}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", f"-timeout={HANG_SECONDS}", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], str(corpus), *options], targets()[name])
    atheris.Fuzz()


seconds, *names = sys.argv[1:] or ["60"]
if "FUZZ_TARGET" in os.environ:
    fuzz(os.environ["FUZZ_TARGET"], seconds)
failed = False
for name in names or targets():
    command = [sys.executable, "-m", "tests.fuzz", seconds]
    done = subprocess.run(command, env=os.environ | {"FUZZ_TARGET": name}, capture_output=True, errors="replace")
    failed |= done.returncode != 0
    print(f"{name}: {done.stdout[-3000:] + done.stderr[-1500:] if done.returncode else done.stderr.splitlines()[-1]}")
sys.exit(failed)
