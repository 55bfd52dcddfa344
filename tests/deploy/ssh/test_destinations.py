"""Copies that could land in the wrong place, or delete the wrong files, are refused."""

import json
import re
import shlex
from pathlib import Path

import pytest

import braidcast
from braidcast import InputError
from braidcast._destinations import check_destinations
from braidcast.cli.commands import copy as command
from braidcast.cli.parser import build_parser
from braidcast.deploy.ssh.request import make_request


@pytest.fixture(autouse=True)
def here(tmp_path_factory, monkeypatch):
    """Not in `tmp_path`, where the `shell` fixture takes any process for a leftover node."""
    (project := tmp_path_factory.mktemp("here") / "project").mkdir()
    monkeypatch.chdir(project)
    Path("trainer").mkdir()
    for name in ("step9.pt", "Makefile", ".env", "trainer/a.py"):
        Path(name).write_text(name)
    Path("hosts").write_text("127.0.0.1")


def refusal(line):
    """Why a command line is refused, or None if it gets as far as a login, which then fails."""
    words = shlex.split(re.sub(r"h:", "127.0.0.1:", line))
    try:
        assert command.copy(build_parser().parse_args(["copy", "-qe", "false", *words])) == 1
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("path", ["trainer/", "trainer//", "trainer/.", "./trainer/./", ".", ".."])
@pytest.mark.parametrize(
    "rest",
    [
        "h:/srv/x/",
        "step9.pt h:x",
        "-a --to h:x",
        "-rlpt --to h:x",
        "--delete-after --hosts hosts --into x",
    ],
)
def test_a_folder_that_rsync_would_read_as_its_contents(path, rest):
    message = refusal(f"{path} {rest}")
    assert "is ambiguous" in message
    contents, itself = re.findall("`(.*?)`", message)
    assert contents == f"--name . {path}"
    assert Path(itself).samefile(path) and "is ambiguous" not in str(refusal(f"{itself} h:x"))


@pytest.mark.parametrize(
    "line",
    [
        "trainer/ --to h:x",
        "--overwrite trainer/ --hosts hosts --into x",
        "-a --name other trainer/ h:x",
        "-a --delete trainer h:",
        "-a --name . trainer h:",
        "--delete --name . trainer h:~",
        "--delete --name . trainer h:~ana",
        "--delete --name . trainer h:~/www/",
        "--delete --name . trainer h:../www",
        "--delete --name . trainer --hosts hosts --into '~'",
    ],
)
def test_what_has_one_meaning_is_accepted(line):
    assert refusal(line) is None


@pytest.mark.parametrize("folder", ["", ".", "./", "/", "//", "/.", "~/", "~ana/", "a/..", "~/.."])
def test_a_mirror_onto_what_an_unset_variable_gives(folder):
    for hosts in (
        f"'h:{folder}'",
        f"--to h:x --to 'h:{folder}'",
        f"--hosts hosts --into '{folder}'",
    ):
        assert "write ~ alone" in refusal(f"--delete --name . trainer {hosts}")
    with pytest.raises(InputError, match="write ~ alone"):
        braidcast.copy("trainer", hosts="hosts", into=folder, rsh="false", name=".", delete=True)


def test_python_refuses_the_slash_only_with_delete(shell):
    with pytest.raises(InputError, match="is ambiguous"):
        shell.copy("trainer/", [host := shell.host()], delete=True)
    assert not shell.copy("trainer/", [host], overwrite=True).failed
    assert (shell.folder / host / "trainer/a.py").exists()


@pytest.mark.parametrize(
    ("paths", "name", "folder", "is_guarded"),
    [
        ("step9.pt", None, "best.pt", True),
        ("step9.pt", None, "~/runs/BEST.PT", True),
        ("Makefile", None, "app/Makefile", True),
        (".env", None, "app/.env", True),
        ("-", "dump.sql", "new.sql", True),
        ("step9.pt", None, "best.pt/", False),
        ("step9.pt", None, "best.pt/.", False),
        ("step9.pt", None, "v1.2", False),
        ("Makefile", None, "app", False),
        ("Makefile", None, "", False),
        ("step9.pt .env", None, "best.pt", False),
        ("trainer", None, "trainer", False),
    ],
)
def test_which_folders_look_like_the_files_name(paths, name, folder, is_guarded):
    request = make_request([f"h:{folder}"], "false", None, None, 30)
    request = check_destinations(request, paths.split(), name=name, delete=False, like_rsync=True)
    assert bool(request.targets[0].error_if_missing) == is_guarded


@pytest.mark.parametrize("options", [[], ["-n"], ["--network", "net.csv"]])
def test_a_host_makes_no_folder_of_a_files_name_and_is_named_as_given(cli, shell, options):
    has_it, lacks_it = shell.host(), shell.host()
    (shell.folder / has_it / "runs/best.pt").mkdir(parents=True)
    rows = f"from,to,capacity\nsource,{has_it},1G\nsource,{lacks_it},1G\n"
    Path("net.csv").write_text(rows)
    to = f"{has_it},svc@{lacks_it}:runs/best.pt"
    result = cli("copy", "-ae", shell.command, "--json", *options, "step9.pt", to)
    failed = json.loads(result.stdout)["stats"]["transfer"]["failed"]
    assert (result.returncode, list(failed)) == (1, [f"svc@{lacks_it}"])
    for words in (f"svc@{lacks_it}", "`--name best.pt` with 'runs' as DIR", "'runs/best.pt/'"):
        assert words in result.stderr
    assert not list((shell.folder / lacks_it).iterdir())
    assert (shell.folder / has_it / "runs/best.pt/step9.pt").exists() == ("-n" not in options)
