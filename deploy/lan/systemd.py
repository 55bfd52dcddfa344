"""Unit files. They hold no node's name, so one template serves every machine."""

import re

from braidcast.deploy.folder import MARK
from braidcast.deploy.labels import stable_label

NODE_UNIT = "systemd/braidcast-node@.service"
COORDINATOR_UNIT = "systemd/braidcast-coordinator.service"

_NODE = """\
LoadCredential=config.toml:/etc/braidcast/nodes/%i.toml
StateDirectory=braidcast/%i
# The temporary user has no home, and so no ~/.cache for the checksums of what it holds.
CacheDirectory=braidcast/%i
Environment=XDG_CACHE_HOME=%C/braidcast/%i
ExecStart=/usr/bin/env braidcast node ${CREDENTIALS_DIRECTORY}/config.toml \\
  --state ${STATE_DIRECTORY}/state --inbox ${STATE_DIRECTORY}/inbox"""

_COORDINATOR = """\
LoadCredential=config.toml:/etc/braidcast/coordinator.toml
ExecStart=/usr/bin/env braidcast coordinator ${CREDENTIALS_DIRECTORY}/config.toml"""

_UNIT = """\
[Unit]
Description=Braidcast {description}
After=network.target

[Service]
# systemd reads the config as root and hands it over, so the file stays root's and mode 0600.
{process}
Environment=PATH=/opt/braidcast/bin:/usr/local/bin:/usr/bin
SyslogIdentifier=braidcast
Restart=on-failure
RestartSec=2
# Status 2 is a bad config or a port in use, which trying again does not mend.
RestartPreventExitStatus=2
LimitNOFILE=65536

DynamicUser=yes
CapabilityBoundingSet=
NoNewPrivileges=yes
LockPersonality=yes
PrivateDevices=yes
PrivateTmp=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHome=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
ProtectSystem=strict
# The resolver uses netlink to learn this machine's addresses.
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
UMask=0077

[Install]
WantedBy=multi-user.target
"""


def unit_files(*, coordinator: bool) -> dict[str, bytes]:
    units = {NODE_UNIT: _UNIT.format(description="node %i", process=_NODE)}
    if coordinator:
        units[COORDINATOR_UNIT] = _UNIT.format(description="coordinator", process=_COORDINATOR)
    return {file: (MARK + text).encode() for file, text in units.items()}


def instance(name: str) -> str:
    """What follows the @ in a node's unit, and names its config under /etc/braidcast/nodes."""
    # No longer than a digest, so that it cannot be another node's label.
    return name if re.fullmatch(r"\w[\w.-]{,16}", name, re.ASCII) else stable_label(name)
