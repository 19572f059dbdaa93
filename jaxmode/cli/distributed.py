"""Joining JAX's distributed runtime from the command line."""

import argparse
import ipaddress
import socket
import warnings
from typing import Any

import jax

from jaxmode import checks
from jaxmode.cli.arguments import count

WEEK = 7 * 86_400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument_group(
        "several processes, which all run the same command"
    ).add_argument
    add(
        "--distributed",
        action="store_true",
        help="find the other processes through SLURM or Open MPI",
    )
    add("--coordinator", metavar="HOST:PORT", help="or: the address at which process 0 listens")
    add("--bind", metavar="HOST", help="with --coordinator: listen here instead, as on 0.0.0.0")
    add("--processes", type=count, metavar="N", help="with --coordinator: how many there are")
    add("--process-id", type=count, metavar="I", help="with --coordinator: this one, from 0")


def is_asked_for(arguments: argparse.Namespace) -> bool:
    """Tell whether the command is one of several processes."""
    return arguments.distributed or arguments.coordinator is not None


def warn_if_unreachable(host: str) -> None:
    """Warn of a machine's name that stands for a loopback address there, as it does on Debian."""
    try:
        address = socket.gethostbyname(host)
    except OSError:  # JAX says so itself, and also takes IPv6.
        return
    if host not in ("localhost", address) and ipaddress.ip_address(address).is_loopback:
        warnings.warn(
            f"{host} is {address} on this machine, so no other machine can connect to it; give "
            "--coordinator this machine's address in the network, or add --bind 0.0.0.0",
            stacklevel=2,
        )


def join(arguments: argparse.Namespace) -> None:
    """Connect to the other processes, if there are any."""
    given = [
        value is not None
        for value in (arguments.coordinator, arguments.processes, arguments.process_id)
    ]
    if any(given) and (arguments.distributed or not all(given)):
        raise ValueError(
            "give either --distributed, or --coordinator, --processes and --process-id"
        )
    if arguments.bind and not all(given):
        raise ValueError("--bind goes with --coordinator, --processes and --process-id")
    if not is_asked_for(arguments):
        return
    timeout = 100 if arguments.timeout is None else arguments.timeout
    timeout = checks.whole_number("--timeout", timeout, 1, 86_400)
    waits: dict[str, Any] = {
        "heartbeat_timeout_seconds": timeout,
        "initialization_timeout": 3 * timeout,
        # The others wait at their exit while process 0 scores and writes the report.
        "shutdown_timeout_seconds": WEEK,
    }
    # JAX would take SIGTERM for itself, and the run would not hear of it.
    jax.config.update("jax_enable_preemption_service", False)
    if arguments.distributed:
        jax.distributed.initialize(**waits)
    else:
        host, _, port = arguments.coordinator.rpartition(":")
        if not host or not port.isdigit():
            raise ValueError(f"--coordinator {arguments.coordinator} must be HOST:PORT")
        processes = checks.whole_number("--processes", arguments.processes, 1, checks.MAX_SEEDS)
        if arguments.process_id == 0 and not arguments.bind:
            warn_if_unreachable(host)
        jax.distributed.initialize(
            arguments.coordinator,
            processes,
            checks.whole_number("--process-id", arguments.process_id, 0, processes - 1),
            # Otherwise JAX listens on every interface, and probes for a cluster.
            coordinator_bind_address=f"{arguments.bind or host}:{port}",
            cluster_detection_method="deactivate",
            **waits,
        )
