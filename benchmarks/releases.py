"""Two releases side by side: their certified values, faults and processor time.

    python -m benchmarks.releases OTHER [GROUP ...]

This checkout is compared with OTHER: another checkout, such as ``git worktree add`` makes, or the records
that an earlier run left in out/. Two checkouts run at the same time, each on one thread.
"""

import json
import os
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.harness import Targets, hardware, header, row

ROOT = Path(__file__).resolve().parent.parent
#: A group may take so many times as long as in the other release.
_SLOWER = 1.25
#: A certified value that moves by more than the default tolerance of the searches is listed.
_TOLERANCE = 1e-3
#: The library comes from the given checkout, and the problems from this one.
_WORKER = """
import json, sys
checkout, root, target, *selection = sys.argv[1:]
sys.path.insert(0, checkout)
import pydelay, pysos
sys.path[0] = root
from benchmarks.problems import measured
with open(target, "w") as file:
    for record in measured(selection):
        print(json.dumps(record), file=file, flush=True)
"""


def start(checkout, target, selection):
    """Start a process that runs the problems on a checkout, and writes a line of JSON for each."""
    command = [sys.executable, "-c", _WORKER, str(checkout), str(ROOT), str(target), *selection]
    return subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "TQDM_DISABLE": "1"})


def _read(path):
    records = map(json.loads, Path(path).read_text().splitlines())
    return {(record["group"], record["name"]): record for record in records}


def _change(old, new):
    """Return the largest relative rise of a certified value, or else the largest fall."""
    changes = [0.0 if a == b else (b - a) / min(abs(a), abs(b)) for a, b in zip(old["bounds"], new["bounds"])]
    return max(changes, default=0.0)


def compare(theirs, ours, targets):
    """Print the problems whose answers differ, and then each group's time and faults."""
    groups = defaultdict(list)
    header("Problems that differ", "problem", "bound there", "bound here", "faults there", "faults here")
    for key, new in ours.items():
        if (old := theirs.get(key)) is None:
            continue
        groups[key[0]].append((old, new))
        if abs(_change(old, new)) > _TOLERANCE or old["faults"] != new["faults"]:
            values = (", ".join(f"{value:.6g}" for value in each["bounds"]) for each in (old, new))
            row(" ".join(key), *values, *(", ".join(each["faults"]) for each in (old, new)))
    columns = "problems", "s there", "s here", "here / there", "looser", "tighter"
    header("Groups", "group", *columns, "faults there", "faults here")
    for group, pairs in groups.items():
        before, after = (sum(each["seconds"] for each in side) for side in zip(*pairs))
        had, has = (Counter(fault for each in side for fault in each["faults"]) for side in zip(*pairs))
        changes = [_change(old, new) for old, new in pairs]
        row(
            group,
            len(pairs),
            before,
            after,
            f"{after / before:.2f}" + targets.check(f"time of {group}", after <= _SLOWER * before),
            sum(change > _TOLERANCE for change in changes),
            sum(change < -_TOLERANCE for change in changes),
            _listed(had),
            _listed(has) + targets.check(f"faults of {group}", has <= had),
        )


def _listed(faults):
    return "; ".join(f"{count} {name}" for name, count in sorted(faults.items())) or "none"


def main(other, *selection):
    print(hardware())
    (folder := ROOT / "out").mkdir(exist_ok=True)
    theirs, ours = Path(other).resolve(), folder / "here.jsonl"
    workers = [start(ROOT, ours, selection)]
    if theirs.is_dir():
        workers.append(start(theirs, theirs := folder / "there.jsonl", selection))
    if any([worker.wait() for worker in workers]):
        sys.exit("a checkout failed to run its problems")
    compare(_read(theirs), _read(ours), targets := Targets())
    print("\nMissed targets:", "; ".join(targets.missed) or "none")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
