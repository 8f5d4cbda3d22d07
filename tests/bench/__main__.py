"""`python -m bench [speed] [disk] [noisy] [shell] [rzsz]` prints a table. A wrong file stops it."""

import importlib
import sys

print("| Work | Ours | Peer | Ratio | Target | Met |\n|---|--:|--:|--:|--:|---|", flush=True)
for part in sys.argv[1:] or ["speed", "disk", "noisy", "shell", "rzsz"]:
    for *cells, target, is_met in importlib.import_module(f"bench.{part}").rows():
        verdict = ("yes" if is_met else "NO") if target else ""
        print("|", " | ".join([*cells, target, verdict]), "|", flush=True)
