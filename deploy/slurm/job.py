"""The nodes of the Slurm job that this process runs in."""

import os
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from string import Template

from braidcast.deploy.ssh.request import (
    Request,
    Target,
    make_request,
    parse_destination,
    parse_targets,
)
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote, some

# It stands for the remote shell in messages, which offer it as the way to try a node by hand.
SRUN = "srun --overlap -N1 -n1 -w"


def job_nodes(folder: str) -> list[Target]:
    """All nodes of the allocation, each with this folder."""
    nodes = os.environ.get("SLURM_JOB_NODELIST")
    if not (nodes and os.environ.get("SLURM_JOB_ID")):
        raise InputError(
            "--slurm works only inside a Slurm job, and there is none here; "
            "run copy in a script for sbatch, or under salloc"
        )
    targets = parse_destination(f"{nodes}:", "SLURM_JOB_NODELIST")
    return [replace(target, folder=folder) for target in targets]


def request_in_job(
    to: Sequence[str | Target],
    rsh: str | Sequence[str] | None,
    remote_command: str | None,
    port: int | str | None,
    login_timeout: float,
) -> Request:
    """As `make_request`, but for a job step. InputError says why one cannot serve it."""
    check_nodes(targets := parse_targets(to))
    if rsh is not None:
        raise InputError("--slurm starts a job step, so it takes no --rsh")
    if not shutil.which("srun"):
        raise InputError("--slurm needs Slurm's srun, which is not on the PATH")
    for folder in {target.folder for target in targets}:
        if not folder or "\0" in folder:
            raise InputError(
                f"with --slurm, DIR may not be {quote(folder)}; quote a variable that only the "
                "nodes have, as in '$SLURM_TMPDIR', or write . for the working folder"
            )
        if not Template(folder).is_valid():
            raise InputError(
                f"DIR {quote(folder)} has a $ that starts neither $NAME nor ${{NAME}}; "
                "no shell reads it, and $$ is a dollar sign"
            )
    return replace(make_request(targets, SRUN, remote_command, port, login_timeout), slurm=True)


def check_nodes(targets: Sequence[Target]) -> None:
    """Each target must be a node of the job, under the job's own user, and only once."""
    allocated = {node.login for node in job_nodes("")}
    uses = Counter(target.login for target in targets)
    if outside := [login for login in uses if login not in allocated]:
        nodes = os.environ["SLURM_JOB_NODELIST"]
        raise InputError(f"--slurm reaches only the job's nodes, {nodes}, and not {some(outside)}")
    if repeated := [login for login in uses if uses[login] > 1]:
        raise InputError(f"with --slurm a node has one folder, but {some(repeated)} has several")
