"""Run a program to its end, and fail with what it said."""

import subprocess
from pathlib import Path

from fogmarket.sandbox.errors import SandboxError

ROOT = Path(__file__).resolve().parents[2]


def run(*argv, env=None):
    words = [str(word) for word in argv]
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=env, cwd=ROOT
    )
    if done.returncode != 0:
        said = (done.stdout[-3000:] + done.stderr[-3000:]).strip()
        raise SandboxError(f"{' '.join(words)} ended with status {done.returncode}:\n{said}")
    return done.stdout


def say(line):
    print(line, flush=True)
