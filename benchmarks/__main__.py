"""Run all benchmarks, or those named on the command line."""

import sys

from benchmarks import bounds, certificates, checks, designs, loops, ranges, riccati, solvers, squares
from benchmarks.harness import Targets, hardware

PARTS = {
    "solvers": solvers.run,
    "cones": solvers.cones,
    "squares": squares.run,
    "bounds": bounds.run,
    "latency": checks.latency,
    "soundness": checks.soundness,
    "certificates": certificates.run,
    "ranges": ranges.run,
    "riccati": riccati.solver,
    "analysis": riccati.analysis,
    "loops": loops.run,
    "table": designs.table,
    "methods": designs.methods,
    "showers": designs.showers,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no benchmark {unknown.pop()}; choose among {', '.join(PARTS)}")
    print(hardware())
    targets = Targets()
    for name in sys.argv[1:] or PARTS:
        PARTS[name](targets)
    print("\nMissed targets:", "; ".join(targets.missed) or "none")
