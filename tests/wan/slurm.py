"""A real Slurm, without sshd, on the hosts of a `Lan`. The first host is its head node.

    with Lan(["head", "n1", "n2"]) as lan:
        slurm = Slurm(lan, folder)
        subprocess.run(slurm.on("head", "srun", "-N2", "hostname"))

Each node has its own mounts, host name and process ids, so nothing of the machine's is edited, and
all ends with the `Lan`. A node's /mnt, which is also its home, is `folder / node`.
"""

import os
import shutil
import subprocess
import time

import psutil

from tests.wan import lan

START_SECONDS = 90
PATH = "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"
_PROGRAMS = "slurmctld", "slurmd", "srun", "munged", "unshare"

# It uses no cgroups, which would be the machine's own.
_CONFIG = """\
ClusterName=test
SlurmctldHost={head}
SlurmUser=root
AuthType=auth/munge
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/spool
SlurmctldPidFile=/run/slurm/ctld.pid
SlurmdPidFile=/run/slurm/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
TaskProlog={folder}/prolog
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
ReturnToService=2
MessageTimeout=30
NodeName={nodes} CPUs={cores} State=UNKNOWN
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""
# As at many sites, a variable that only the nodes have names a folder on their own disks.
_PROLOG = '#!/bin/sh\necho "export SLURM_TMPDIR=/mnt/$SLURMD_NODENAME.tmp"\n'
_BOOT = """set -e
folder=$0 node=$1 daemon=$2
hostname "$node"
mount --bind "$folder/hosts" /etc/hosts
mount --bind "$folder/etc" /etc/slurm
mount --bind "$folder/$node" /mnt
mount -t tmpfs -o mode=755 none /run
mkdir -p /run/munge /run/slurm/state /run/slurm/spool
munged --force --key-file="$folder/munge.key" --log-file=/run/munge/log --seed-file=/run/munge/seed
"$daemon" -D &
wait
"""


def unavailable():
    """Why this machine cannot run the cluster, or None."""
    if missing := [name for name in _PROGRAMS if not shutil.which(name, path=PATH)]:
        return f"a Slurm cluster needs {', '.join(missing)}"
    if reason := lan.unavailable():
        return reason
    if subprocess.run(["unshare", "--uts", "--pid", "--fork", "--mount-proc", "true"]).returncode:
        return "a Slurm cluster needs namespaces for mounts, host names and process ids"
    return None


class Slurm:
    def __init__(self, network, folder):
        """Returns once every node is idle. `folder` must not lie in /run or /mnt."""
        self.folder, (self.head, *self.nodes) = folder, network.names
        self._network = network
        self._write_files()
        self._keepers = {node: self._boot(node) for node in network.names}
        deadline = time.monotonic() + START_SECONDS
        while not self._is_up():
            has_ended = any(keeper.poll() is not None for keeper in self._keepers.values())
            if has_ended or time.monotonic() > deadline:
                raise OSError(f"Slurm did not come up; see {folder}/*.log")
            time.sleep(0.2)

    def on(self, node, *command):
        """`command` as it runs on that node, in its home and with a login's environment."""
        [first] = psutil.Process(self._keepers[node].pid).children()
        enter = "nsenter", f"--target={first.pid}", "--net", "--mount", "--uts", "--pid"
        login = "env", "-i", "--chdir=/mnt", "HOME=/mnt", "LANG=C.UTF-8", f"PATH={PATH}"
        return [*enter, *login, *map(str, command)]

    def _write_files(self):
        folder, network = self.folder, self._network
        (folder / "etc").mkdir(parents=True)
        nodes, cores = ",".join(self.nodes), os.cpu_count()
        config = _CONFIG.format(head=self.head, nodes=nodes, cores=cores, folder=folder)
        (folder / "etc/slurm.conf").write_text(config)
        hosts = "".join(f"{network.address(name)} {name}\n" for name in network.names)
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{hosts}")
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        (folder / "prolog").write_text(_PROLOG)
        (folder / "prolog").chmod(0o755)

    def _boot(self, node):
        """Returns the process whose child is the node's first."""
        (self.folder / node).mkdir()
        apart = "unshare", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"
        daemon = "slurmctld" if node == self.head else "slurmd"
        with (self.folder / f"{node}.log").open("w") as log:
            return self._network.start(
                *(node, *apart, "sh", "-c", _BOOT, self.folder, node, daemon),
                env={"PATH": PATH},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def _is_up(self):
        if "Running as primary" not in (self.folder / f"{self.head}.log").read_text():
            return False
        count_idle = self.on(self.head, "sinfo", "--noheader", "--states=idle", "--format=%D")
        idle = subprocess.run(count_idle, capture_output=True, text=True).stdout
        return idle.strip() == str(len(self.nodes))
