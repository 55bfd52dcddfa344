"""S3 against rclone's server, and Google Cloud Storage against a stand-in."""

import re
import shutil
import subprocess
from random import Random

import pytest

from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError
from tests.files.urls.conftest import contents
from tests.helpers import ROOT, wait_for

FILES = {"a b+c.txt": b"text", "empty": b"", "deep/er/big": Random(0).randbytes(900_000)}
SIZE = sum(map(len, FILES.values()))


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """Returns a function that puts an object into `bucket`."""
    rclone = shutil.which("rclone", path=ROOT / ".venv/rclone/bin") or shutil.which("rclone")
    usage = rclone and subprocess.run([rclone, "serve", "--help"], capture_output=True).stdout
    if not usage or b"  s3  " not in usage:
        pytest.skip("it needs rclone 1.65 or later, as an S3 server")
    (root := tmp_path / "s3/bucket").mkdir(parents=True)
    serve = "serve", "s3", root.parent, "--addr=127.0.0.1:0", "--auth-key=ana,secret"
    log = tmp_path / "rclone.log"
    log.touch()
    options = "--config=", "--dir-cache-time=0", f"--log-file={log}"
    with subprocess.Popen([rclone, *serve, *options]) as server:
        try:
            url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
            monkeypatch.setenv("AWS_ENDPOINT_URL", url)
            monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ana")
            monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret")

            def put(path, data):
                (root / path).parent.mkdir(parents=True, exist_ok=True)
                (root / path).write_bytes(data)

            yield put
        finally:
            server.kill()


@pytest.fixture
def gs(site, monkeypatch):
    import fsspec

    settings = {"token": "anon", "project": "test", "endpoint_url": site.url}
    for protocol in ("gs", "gcs"):
        monkeypatch.setitem(fsspec.config.conf, protocol, settings)
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", site.url)
    return site.add


@pytest.mark.parametrize("scheme", ["s3", "gs"])
def test_objects_arrive_once_and_in_one_version(request, scheme, send, tmp_path):
    put, url = request.getfixturevalue(scheme), f"{scheme}://bucket/data"
    for path, data in {**FILES, "../data2/other": b"not below it"}.items():
        put(f"data/{path}".replace("data/../", ""), data)
    sender, _ = send(url, "a", "b")
    assert contents(tmp_path / "a") == {f"data/{path}": data for path, data in FILES.items()}
    assert (contents(tmp_path / "b/data"), sender.steps) == (FILES, SIZE)

    (tmp_path / "a/data/a b+c.txt").unlink()
    assert send(url)[0].steps == len(b"text")
    send(f"{url}/a b+c.txt", "c")
    assert contents(tmp_path / "c") == {"a b+c.txt": b"text"}

    sender, _ = send(url, "d", meanwhile=lambda: put("data/deep/er/big", bytes(900_000)))
    changed = "it changed on the server while it was being sent"
    assert sender.unreadable == [f"cannot read {url}/deep/er/big: {changed}"]
    assert sorted(contents(tmp_path / "d/data")) == ["a b+c.txt", "empty"]
    with pytest.raises(InputError, match=r"data/typo: .*(no such file|Not Found)"):
        Sender([f"{url}/typo"])


def test_wrong_or_no_credentials_are_named_and_not_shown(s3, monkeypatch, capfd):
    s3("f", b"text")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong secret")
    with pytest.raises(InputError, match="403 Forbidden; check the name, and this machine's cred"):
        Sender(["s3://bucket/f"])
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(InputError, match="the server answers 40"):  # it was asked anonymously
        Sender(["s3://bucket/f"])
    assert capfd.readouterr() == ("", "")


def test_a_key_that_no_disk_can_hold_is_skipped(gs, send, tmp_path):
    for key in ("data/../outside", "data/f", "data/folder/"):
        gs(key, b"" if key.endswith("/") else b"text")
    sender, _ = send("gs://bucket/data")
    assert contents(tmp_path / "a") == {"data/f": b"text"}
    assert (tmp_path / "a/data/folder").is_dir()
    assert ["is not the name of a file" in note for note in sender.skipped] == [True]
