"""The job's priority, in processes that are kept to one core."""

import asyncio
import os
import resource
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from loadtest.benchmarks.rig.servers import wait_until
from pricing_job import priority
from pricing_job.pauses import in_background

pytestmark = pytest.mark.skipif(
    not Path("/proc/self/schedstat").exists(), reason="this system does not tell how long one waits"
)

ON_ONE_CORE = "import os; os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})\n"
SPIN = "while True: pass"
JOB = """
from pricing_job import priority
priority._STARVED_SECONDS, priority._ROOMY_SHARE = 2, {roomy}
priority.yield_the_cpu(lambda: os._exit(75))
print(flush=True)
import numpy
while True: numpy.sort(numpy.arange(10**6))
"""
SAY_WHEN_SHARED = """
import threading
priority._STARVED_SHARE = 0
def say(): print("shared" if priority.host_is_shared.wait(60) else "alone", flush=True)
threading.Thread(target=say).start()
"""


@pytest.fixture
def run():
    with ExitStack() as stack:

        def run(code):
            command = [sys.executable, "-c", ON_ONE_CORE + code]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(process.kill)
            return process

        yield run


def test_an_idle_job_that_starves_starts_again(run):
    job = run(JOB.format(roomy=0.01))  # other tests may be using the core
    wait_until(lambda: os.sched_getscheduler(job.pid) == os.SCHED_IDLE)
    run(SPIN)
    assert job.wait(120) == 75


def test_on_a_saturated_host_the_job_keeps_its_share(run):
    run(SPIN)
    job = run(JOB.format(roomy=0.5))
    job.stdout.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        job.wait(3)
    assert os.sched_getscheduler(job.pid) == os.SCHED_OTHER
    assert os.getpriority(os.PRIO_PROCESS, job.pid) >= 10


def test_an_idle_job_notices_that_it_shares_the_host(run):
    job = run(JOB.format(roomy=0.01).replace("print(flush=True)", SAY_WHEN_SHARED))
    wait_until(lambda: os.sched_getscheduler(job.pid) == os.SCHED_IDLE)
    for _ in range(os.cpu_count() // 4 + 1):
        run(f"os.sched_setaffinity(0, {os.sched_getaffinity(0)})\n{SPIN}")
    assert job.stdout.readline() == b"shared\n"


@pytest.mark.parametrize("is_shared", [False, True])
def test_on_a_shared_host_work_pauses_even_within_one_call(monkeypatch, is_shared):
    monkeypatch.setattr(priority.host_is_shared, "is_set", lambda: is_shared)
    numbers = np.random.default_rng(0).random(10**7)

    def sleeps_in_one_call():
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
        numbers.sort(kind="stable")
        return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw - before

    assert (asyncio.run(in_background(sleeps_in_one_call)) > 100) == is_shared
