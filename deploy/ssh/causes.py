"""Messages that say why an ssh session ended, and what to do about it."""

import re
import shlex

from braidcast.deploy.ssh.request import Request, Target
from braidcast.node.agent.greeting import COMMAND

SSH_FAILED = 255
_NOT_FOUND = 127
_MAX_QUOTED = 200
_ESCAPE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_CLOSING_LINE = re.compile(r"^(Shared c|C)onnection to \S+ closed\.\s*\Z", re.MULTILINE)

_HUNG_UP = r"(kex|ssh)_exchange_identification|MaxStartups|^Connection (closed|reset) by \S+ port"
_UNKNOWN_HOST, _DENIED = "Host key verification failed", "Permission denied|Too many authentication"
_UNKNOWN_NAME = "Could not resolve|Name or service not known"
_DOWN = "refused|timed out|No route|unreachable|open failed"

# In order: a jump host's line on the real cause comes before ssh's own "Connection closed".
_SSH_CURES = {
    _UNKNOWN_NAME: "check the name, or add it to your ssh config",
    _UNKNOWN_HOST: "run `{ssh}` once, to check its host key",
    _DENIED: "see that `{ssh}` logs in, with a key or agent",
    _DOWN: "check that it is up and runs sshd",
}


def was_hung_up(stderr: str) -> bool:
    """Whether an sshd closed the connection before the login.

    From OpenSSH 9.5 on, ssh may say no more than "Connection closed by".
    """
    return bool(re.search(_HUNG_UP, stderr, re.MULTILINE))


def is_busy(stderr: str) -> bool:
    """Whether an sshd hung up without a reason, as it does past its MaxStartups."""
    return was_hung_up(stderr) and not any(re.search(pattern, stderr) for pattern in _SSH_CURES)


def has_dropped(status: int, stderr: str) -> bool:
    """Whether ssh itself failed, rather than the command that it ran."""
    return status == SSH_FAILED and bool(stderr.strip())


def keeps_hanging_up(stderr: str) -> str:
    return (
        f"cannot log in ({last_line(stderr)}); its sshd or a jump host's hangs up at once, as one "
        "does for some minutes after failed logins (PerSourcePenalties) or when it is too busy "
        "(MaxStartups); try again later"
    )


def common_refusal(stderr: str, jump: list[str] | None) -> str | None:
    """The message for a refusal that the next login through the same sshd would meet too.

    With a jump host, this machine dials only that, so a line that starts "ssh: " is about it.
    """
    for pattern, cure in _SSH_CURES.items():
        wanted = pattern if pattern in (_UNKNOWN_HOST, _DENIED) else f"^ssh: .*({pattern})"
        if lines := [line for line in stderr.splitlines() if re.search(wanted, line)]:
            if not jump:
                return f"cannot log in ({last_line(lines[-1])}), as for its other folder"
            cure = cure.format(ssh=shlex.join(jump))
            return f"cannot log in to its jump host ({last_line(lines[-1])}); {cure}"
    return None


def never_started(request: Request, target: Target, status: int, stderr: str, output: str) -> str:
    """The message for a login that ended before a node greeted.

    On a terminal, the remote command's errors are in `output` rather than in `stderr`.
    """
    stderr, output = _CLOSING_LINE.sub("", stderr), _ESCAPE.sub("", output)
    ssh, last = shlex.join([*request.rsh, target.login]), last_line(stderr) or last_line(output)
    if last_line(output).startswith("braidcast: "):
        last = last_line(output)
    if f"invalid choice: '{COMMAND}'" in stderr + output:
        return "its Braidcast is too old for copy; install the same release on both machines"
    if not (request.remote_command or status or last):
        return no_input()
    is_missing = status == _NOT_FOUND or re.search(
        r"[Cc]ommand not found|No module named .?braid", last
    )
    if is_missing and request.remote_command:
        return (
            f"Braidcast was not found there ({last or f'status {status}'}); "
            "mend --remote-command, or do without it"
        )
    if last.startswith("braidcast: "):
        return last.removeprefix("braidcast: ")
    for pattern, cure in _SSH_CURES.items() if status == SSH_FAILED else ():
        if lines := [line for line in stderr.splitlines() if re.search(pattern, line)]:
            return f"cannot log in ({last_line(lines[-1])}); {cure.format(ssh=ssh)}"
    trial = f"{ssh} sh -c :"
    if request.remote_command:
        trial = f"{ssh} {shlex.quote(request.remote_command)} --version"
    what = "cannot log in" if status == SSH_FAILED else "Braidcast did not start there"
    said = "; ".join(filter(None, map(last_line, (stderr, output))))
    return f"{what} ({said or _status(status)}); see that `{trial}` works"


def login_timed_out(request: Request, target: Target, has_answered: bool) -> str:
    if has_answered:
        cure = "see to its disk, or raise --login-timeout"
        return f"its node did not start within {request.login_timeout:g} s; {cure}"
    return (
        f"no login within {request.login_timeout:g} s; check that it is up and that "
        f"`{shlex.join([*request.rsh, target.login])}` works, or raise --login-timeout"
    )


def other_version(theirs: int, ours: int) -> str:
    return (
        f"it speaks wire version {theirs}, and this machine {ours}; "
        "install the same release of Braidcast on both, or do without --remote-command"
    )


def no_input() -> str:
    return "the remote shell passes no input on; do without ssh's -n, -f or StdinNull"


def session_lost(status: int, stderr: str) -> str:
    what = "its ssh connection dropped" if status == SSH_FAILED else "its node ended"
    if status == SSH_FAILED and not stderr:  # ssh has no other way to tell of a signal
        what = f"its node was killed, or {what}"
    return f"{what} ({last_line(stderr) or _status(status)}); run the command again to resume"


def last_line(stderr: str) -> str:
    lines = stderr.strip().splitlines()
    return lines[-1].strip().removesuffix(".")[:_MAX_QUOTED] if lines else ""


def _status(status: int) -> str:
    return f"signal {-status}" if status < 0 else f"status {status}"
