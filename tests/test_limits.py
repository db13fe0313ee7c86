import json
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pydelay import DelaySystem, pade, stability
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.system import lft_of
from pysos import TooLargeError
from pysos.memory import cgroup_room
from pysos.threads import Threads

OVERSIZE = """
import json, resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
import numpy as np, psutil, pydelay as pd, pysos.memory, scipy.sparse

def plant(n):
    row = np.ones((1, n))
    return pd.DelaySystem(-2 * np.eye(n), [np.eye(n)], [1], row.T, row.T, row, C2=row, D21=1)

found = {"left": pysos.memory.available_memory() + psutil.Process().memory_info().vms}
huge, large = plant(2000), plant(150)
names = "stability hinf_norm h2_norm synthesize output_feedback estimator roots margins".split()
many = pd.DelaySystem(-2, [2e-4] * 5000, np.linspace(0.1, 1, 5000))
wide = pd.DelaySystem(D1=np.ones((300, 300)))
calls = {name: (getattr(pd, name), huge, {}) for name in names} | {
    "simulate": (pd.simulate, huge, {"t": 1.0}),
    "also delays": (pd.stability, many, {}),
    "also zeros": (pd.DelaySystem, -np.eye(300), {"delays": np.linspace(0.1, 1, 20000)}),
    "also signals": (pd.DelaySystem, -1, {"B1": np.ones((1, 10**5)), "C0": np.ones((10**5, 1))}),
    "also sparse": (pd.DelaySystem, scipy.sparse.eye(10**5), {}),
    "also order": (pd.pade, pd.examples.a1(), {"order": 10**30}),
    "also times": (pd.simulate, large, {"t": np.linspace(0, 1, 10**6)}),
    "also power": (pow, pd.tf(1, [1, 1]), {"exp": 10**6}),
    "also degree": (pd.tf, 1, {"den": np.ones(10**5)}),
    "also delayed": (pd.delay, [1.0] * 50000, {}),
    "also entries": (pd.tf, np.ones((1000, 1000, 1)), {"den": 1}),
    "also users": (pd.examples.shower, 500, {}),
    "also example": (pd.examples.b4, 50000, {"delays": 5}),
    "also space": (pd.Space, 10**5, {"delays": [1]}),
    "also grid": (pd.frequency_response, wide, {"frequencies": np.ones(9999)}),
    "intervals": (pd.stable_intervals, huge, {"up_to": 2}),
    "ranges": (pd.hinf_norm, large, {"ranges": [pd.Range(0.5, 1)]}),
    "lmi": (pd.stability, large, {"method": "lmi"}),
    "design": (pd.synthesize, large, {"degree": 2}),
    "scan": (pd.stable_intervals, pd.DelaySystem(A=[-1, -1], delays=[1, 2**0.5]), {"up_to": 1e6}),
}
for name, (function, system, options) in calls.items():
    try:
        function(system, **options)
    except pysos.TooLargeError as error:
        found[name] = str(error)
print(json.dumps(found))
"""


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system has no limit on address space")
def test_oversize_inputs_are_refused_under_an_address_space_limit():
    run = subprocess.run([sys.executable, "-c", OVERSIZE], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert found.pop("left") < 4.01e9
    assert "lower up_to" in found.pop("scan") and "leave out ranges" in found.pop("ranges")
    assert "leave out method" in found.pop("lmi") and "leave out method" in found.pop("design")
    others = [found.pop(name) for name in list(found) if name.startswith("also")]
    assert len(others) == 14 and all(re.search("Reduce|Lower|fewer", text) for text in others)
    assert len(found) == 10 and all(
        "2000 states" in text and "fewer states" in text for text in found.values()
    )


def test_a_small_unstable_system_needs_no_room_for_a_certificate():
    assert stability(DelaySystem(np.eye(5), [np.eye(5) / 2], [1]), degree=500).verdict == "unstable"
    with pytest.raises(TooLargeError, match="Lower the degree"):
        stability(DelaySystem(-np.eye(5), [np.eye(5) / 2], [1]), degree=500)


def test_scaling_undoes_the_units_of_400_states():
    n, random = 400, np.random.default_rng(0)
    A, units = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n), 10 ** random.uniform(-3, 3, n)
    states = choose_scaling(lft_of(DelaySystem(units[:, None] * A / units))).states
    np.testing.assert_allclose(states / states[0], units / units[0], rtol=1e-6)


V2 = {
    "proc/self/cgroup": "0::/jobs/mine/step",
    "sys/fs/cgroup/jobs/memory.max": "9000",
    "sys/fs/cgroup/jobs/memory.current": "7000",
    "sys/fs/cgroup/jobs/memory.stat": "anon 6000\nactive_file 300\ninactive_file 700",
    "sys/fs/cgroup/jobs/mine/memory.max": "5000",
    "sys/fs/cgroup/jobs/mine/memory.current": "1000",
    "sys/fs/cgroup/jobs/mine/step/memory.max": "max",
    "sys/fs/cgroup/other/memory.max": "1",
}
V1 = {
    "proc/self/cgroup": "5:cpu:/other\n4:blkio,memory:/jobs/mine\n0::/",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712",
    "sys/fs/cgroup/memory/jobs/mine/memory.limit_in_bytes": "5000",
    "sys/fs/cgroup/memory/jobs/mine/memory.usage_in_bytes": "1000",
    "sys/fs/cgroup/memory/jobs/mine/memory.stat": "inactive_file 50\ntotal_inactive_file 200",
    "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "1",
}
CONTAINER = {"proc/self/cgroup": "4:memory:/docker/a", "sys/fs/cgroup/memory/memory.limit_in_bytes": "800"}


@pytest.mark.parametrize(("files", "room"), [(V2, 3000), (V1, 4200), (CONTAINER, 800), ({}, np.inf)])
def test_the_tightest_cgroup_counts_less_what_it_uses(tmp_path, files, room):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_room(tmp_path) == room


def test_solves_that_overlap_restore_the_threads_of_blas():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info()]

    entered, released = threading.Event(), threading.Event()

    @Threads()
    def outlast():
        entered.set()
        released.wait(30)

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = counts()
        with Threads():
            second = pool.submit(outlast)
            entered.wait(30)
        during = counts()
        released.set()
        second.result()
        assert during != before == counts()


def test_a_pade_model_is_continuous_whatever_the_default(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    assert pade(DelaySystem(A=[-1], delays=[1], B1=1, C0=1)).dt == 0
