"""Hugging Face: a stand-in on loopback for what goes wrong, and the real hub once."""

import shutil
import subprocess
import sys
from contextlib import closing, nullcontext
from random import Random
from unittest.mock import Mock

import pytest

from braidcast.files.receive.feed import Feed
from braidcast.files.receive.receiver import Receiver
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError
from braidcast.protocol.transfer.pieces import Refusal
from tests.deploy.ssh.conftest import shell  # noqa: F401
from tests.files.swarm import Swarm
from tests.files.urls.conftest import contents
from tests.helpers import COMMAND

URL, MODEL = "hf://org/model", "sentence-transformers/all-MiniLM-L6-v2"
FILES = {"config.json": b"{}", "empty": b"", "onnx/a b.onnx": Random(0).randbytes(700_000)}


@pytest.fixture
def hub(site, monkeypatch):
    from huggingface_hub import constants

    template = site.url + "/{repo_id}/resolve/{revision}/{filename}"
    monkeypatch.setattr(constants, "ENDPOINT", site.url)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    for path, data in FILES.items():
        site.add(path, data)
    return site


def test_a_repository_arrives_from_one_commit_with_the_usual_modes(hub, send, tmp_path):
    send(f"{URL}@v1", "a", "b")  # the stand-in lists and serves only the commit
    assert contents(tmp_path / "a/model") == contents(tmp_path / "b/model") == FILES
    assert hub.sent == sum(map(len, FILES.values()))
    (tmp_path / "usual").mkdir()
    assert (tmp_path / "a/model/onnx").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_what_is_excluded_is_not_fetched(hub, send, tmp_path):
    send(URL, name=".", rules=((False, b"/onnx/"),))
    assert (contents(tmp_path / "a"), hub.sent) == ({"config.json": b"{}", "empty": b""}, 2)
    with pytest.raises(InputError, match=r"arrives as model; write ./model/onnx."):
        Sender([URL], rules=((False, b"/onnx"),))


def test_a_file_that_fails_the_hubs_checksum_never_gets_its_name(hub, send, tmp_path):
    hub.spoil = lambda data: data[:-1] + b"?"
    for result in send(URL, "a", "b")[1]:
        assert result.failed == 2 and "fails the hub's own checksum" in result.errors[0]
    assert contents(tmp_path / "a") == contents(tmp_path / "b") == {"model/empty": b""}
    hub.spoil = lambda data: data
    send(URL)
    assert contents(tmp_path / "a/model") == FILES


@pytest.mark.parametrize("is_spoiled", [False, True])
def test_a_command_that_is_fed_a_file_sees_its_end_only_if_it_is_right(hub, is_spoiled):
    hub.spoil = lambda data: b"?" + data[1:] if is_spoiled else data
    feed = Feed(command := Mock())
    with (
        closing(Sender([URL], name=".", rules=((False, b"/onnx/"), (False, b"empty")))) as sender,
        pytest.raises(Refusal, match="the hub's own checksum") if is_spoiled else nullcontext(),
    ):
        while not feed.is_complete:
            feed.write([sender.read(feed.piece_map.lacking.lowest())])
    assert (command.stop.called, command.write.called) == (is_spoiled, not is_spoiled)


def test_a_new_revision_links_to_the_last_one(hub, send, tmp_path):
    send(URL)
    hub.add("config.json", b"[]")
    hub.sent = 0
    with Swarm(Random(0), Sender([URL])) as swarm:
        receiver = Receiver(tmp_path / "b", link_dest=[tmp_path / "a"])
        swarm.receivers.append(swarm.enter_context(closing(receiver)))
        swarm.run()
    assert (contents(tmp_path / "b/model"), hub.sent) == ({**FILES, "config.json": b"[]"}, 2)
    assert (tmp_path / "b/model/onnx/a b.onnx").stat().st_nlink == 2


def test_the_hubs_checksums_spare_a_download_where_nothing_is_remembered(hub, send, tmp_path):
    send(URL)
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "a/model/config.json").write_bytes(b"[]")
    hub.sent = 0
    [result] = send(URL)[1]
    assert (result.identical, hub.sent) == (2, 0) and "exists" in result.errors[0]
    send(URL, overwrite=True)
    assert (contents(tmp_path / "a/model"), hub.sent) == (FILES, 2)


def test_the_librarys_words_are_never_shown(hub, send, capfd, caplog):
    secret = {"X_Error_Message": "hf_secret is wrong", "X_HF_Warning": "hf_secret expires"}
    hub.before = lambda request: "resolve" in request.path and request.answer(401, **secret)
    said = send(URL)[0].unreadable[0]
    assert "answers 401 Unauthorized; check the name, and this machine's credentials" in said
    assert "secret" not in said + "".join(capfd.readouterr()) + caplog.text


def test_a_real_model_equals_what_the_hubs_own_client_downloads(shell, tmp_path):  # noqa: F811
    download = (
        "import sys, huggingface_hub; huggingface_hub.snapshot_download("
        f"{MODEL!r}, allow_patterns=['*.json'], local_dir=sys.argv[1])"
    )
    try:
        command = [sys.executable, "-c", download, tmp_path / "reference"]
        subprocess.run(command, check=True, capture_output=True, timeout=60)
    except subprocess.SubprocessError:
        pytest.skip("huggingface.co cannot be reached")
    shutil.rmtree(tmp_path / "reference/.cache")
    hosts = [shell.host(), shell.host()]
    only_json = "--include=*/", "--include=*.json", "--exclude=*"
    to = "-e", shell.command, f"{','.join(hosts)}:"
    subprocess.run([*COMMAND, "copy", *only_json, f"hf://{MODEL}", *to], check=True)
    assert len(reference := contents(tmp_path / "reference")) > 5
    for host in hosts:
        assert contents(tmp_path / host / "all-MiniLM-L6-v2") == reference
