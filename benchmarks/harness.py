"""Running one measurement in a fresh process, and printing tables."""

import multiprocessing
import os
import platform
import resource
import sys
import time
from pathlib import Path

import psutil

#: The seconds after which a peer solver is stopped.
PEER_CAP = 150


def _peak_gigabytes():
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would also count the peak of the parent process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def _child(connection, function, arguments):
    # Peers print from compiled code.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        connection.send(function(*arguments) | {"GB": _peak_gigabytes()})
    except ImportError as error:
        connection.send({"missing": f"no {error.name}"})


def isolated(function, *arguments, cap=None):
    """Return the function's dictionary with the process's peak memory, or say why there is none."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, function, arguments))
    process.start()
    theirs.close()
    try:
        if not ours.poll(cap):
            return {"missing": f"over {cap} s"}
        result = ours.recv()
        process.join(10)
        return result
    except EOFError:
        return {"missing": "failed"}
    finally:
        process.kill()
        process.join()


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def hardware():
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(": ")[1] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    memory = psutil.virtual_memory().total / 2**30
    name = names[0] if names else platform.processor()
    return f"{name}, {os.cpu_count()} cores, {memory:.0f} GB, Python {platform.python_version()}"


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def header(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


class Targets:
    """The targets of one run, and which were missed."""

    def __init__(self):
        self.missed = []

    def check(self, name, holds):
        """Record a target, and return a mark for its cell."""
        self.missed += [] if holds else [name]
        return "" if holds else " (missed)"
