import json
import os
import socket
import subprocess
import sys

import pytest

HOST = """
import json, sys, jax
host, address = int(sys.argv[1]), sys.argv[2]
jax.distributed.initialize(
    address, 2, host, cluster_detection_method="deactivate", coordinator_bind_address=address
)
import fdjax
from fdjax.kernels import library
from fdjax.study import computing
from fdjax.runtime import hardware
from fdjax.runtime import memory
from fdjax.study import runner
from fdjax.study import runs
library.available = lambda: ("avx512", "avx2", "portable")[host:]
memory.core_count = lambda: (2, 64)[host]
options = computing.Options(hardware.find_hardware("cpu", max_batch=2))
configs = [fdjax.Config(protocol="IL", model="linear", seed=seed) for seed in range(3)]
_, batches = runner.planned(configs, runs.Checker(), options)
print(json.dumps([batches, computing.environment(options.hardware)]))
"""


@pytest.mark.slow
@pytest.mark.exhaustive
def test_hosts_with_different_cpus_agree_on_the_plan_and_the_kernels():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    hosts = [
        subprocess.Popen(
            [sys.executable, "-c", HOST, host, address],
            env=os.environ | {"JAX_PLATFORMS": "cpu"},
            stdout=subprocess.PIPE,
            text=True,
        )
        for host in "01"
    ]
    try:
        first, second = (host.communicate(timeout=1800)[0].splitlines()[-1] for host in hosts)
    finally:
        for host in hosts:
            host.kill()
    batches, environment = json.loads(first)
    assert first == second
    assert [members for members, *_ in batches] == [[0, 1], [2]]
    assert environment["instruction_set"] == "avx2"
