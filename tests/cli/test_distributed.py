"""Two real processes on 127.0.0.1."""

import argparse
import json
import socket

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode.cli import distributed
from jaxmode.files import store
from tests.support import finish, start_python, wait_for


def free_address():
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        pytest.skip("Gloo listens on the address of the host's name, which is not 127.0.0.1 here")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def start_pair(out, *arguments):
    address = free_address()
    run = [
        "-m",
        "jaxmode",
        "run",
        "S_ZDT4",
        "--algorithm",
        "mode-de",
        "--population",
        20,
        "--seeds",
        3,
    ]
    run += [
        "--out",
        out,
        "--json",
        "--coordinator",
        address,
        "--processes",
        2,
        "--timeout",
        20,
        *arguments,
    ]
    return [
        start_python(*run, "--process-id", index, env={"JAX_NUM_CPU_DEVICES": "1"})
        for index in (0, 1)
    ]


def test_a_lost_process_ends_the_other_and_the_checkpoint_resumes(tmp_path):
    cell = tmp_path / "S_ZDT4" / "mode-de"
    leader, follower = pair = start_pair(tmp_path, "--evaluations", 10**9)
    try:
        wait_for((cell / "checkpoint.npz").exists, leader)
        follower.kill()
        _, err = finish(leader, None)
        assert leader.returncode != 0 and err
    finally:
        for process in pair:
            with process:
                process.kill()

    budget = int(store.read(cell / "checkpoint.npz", "checkpoint")[1]["evaluations"].max()) + 2000
    # The endless budget stood in for a long one; only the study's record of it has to change.
    manifest = json.loads((tmp_path / "study.json").read_text())
    manifest["settings"]["evaluations"] = budget
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    (led, _), (followed, _) = map(finish, start_pair(tmp_path, "--evaluations", budget))
    assert len(json.loads(led)["runs"]) == 3 and not followed
    alone = jaxmode.sweep(jaxmode.problems.get("S_ZDT4"), jaxmode.mode_de(population=20), budget, 3)
    for one, other in zip(jaxmode.load(cell / "results.npz"), alone, strict=True):
        assert np.array_equal(one.x, other.x)


def test_sigterm_to_one_process_stops_all_with_a_checkpoint(tmp_path):
    pair = start_pair(tmp_path, "--evaluations", 10**9)
    try:
        wait_for((tmp_path / "S_ZDT4/mode-de/checkpoint.npz").exists, pair[0])
        pair[1].terminate()
        (led, _), _ = (finish(process, 130) for process in pair)
    finally:
        for process in pair:
            process.kill()
    stored = store.read(tmp_path / "S_ZDT4/mode-de/checkpoint.npz", "checkpoint")[1]
    assert [run["evaluations"] for run in json.loads(led)["runs"]] == stored["evaluations"].tolist()


def test_the_others_wait_for_a_long_report(monkeypatch, command):
    def initialize(*_, shutdown_timeout_seconds, **__):
        raise ValueError(f"waits {shutdown_timeout_seconds // 86_400} days")

    monkeypatch.setattr("jax.distributed.initialize", initialize)
    assert "waits 7 days" in command("run", "ZDT1", "--distributed", code=2)[1]


SHARED_RUN = """
import sys, jax, jaxmode
address, index = sys.argv[1], int(sys.argv[2])
jax.distributed.initialize(
    address, 2, index, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
problem, algorithm = jaxmode.problems.get("S_ZDT4"), jaxmode.mode_de(population=20)
print(jaxmode.minimize(problem, algorithm, 1000, devices=jax.devices()).f.tolist())
"""


def test_two_processes_share_one_run():
    address = free_address()
    pair = [
        start_python("-c", SHARED_RUN, address, index, env={"JAX_NUM_CPU_DEVICES": "1"})
        for index in (0, 1)
    ]
    alone = jaxmode.minimize(jaxmode.problems.get("S_ZDT4"), jaxmode.mode_de(population=20), 1000)
    for out, _ in map(finish, pair):
        np.testing.assert_allclose(json.loads(out.splitlines()[-1]), alone.f)


@pytest.mark.parametrize(
    ("host", "options", "listens_on", "warns"),
    [
        ("node", [], "node", True),
        ("node", ["--bind", "127.0.0.1"], "127.0.0.1", False),
        ("127.0.1.1", [], "127.0.1.1", False),
    ],
)
def test_a_name_that_no_other_machine_can_reach_is_reported(
    host, options, listens_on, warns, monkeypatch, recwarn
):
    calls, parser = [], argparse.ArgumentParser()
    monkeypatch.setattr(socket, "gethostbyname", lambda _: "127.0.1.1")
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **named: calls.append(named))
    distributed.add_arguments(parser)
    given = ["--coordinator", f"{host}:1234", "--processes", "2", "--process-id", "0", *options]
    distributed.join(parser.parse_args(given, argparse.Namespace(timeout=None)))
    assert calls[0]["coordinator_bind_address"] == f"{listens_on}:1234"
    assert any("--bind" in str(warning.message) for warning in recwarn) == warns
