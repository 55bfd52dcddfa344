"""A server that drops the connection, throttles, has no ranges or changes the file."""

import itertools
import socket
import threading
import time
from contextlib import closing
from random import Random

import pytest

from braidcast.files.send.sender import Sender
from braidcast.files.send.urls import address, checks, downloader
from braidcast.network.errors import InputError
from tests.files.urls.conftest import contents
from tests.helpers import wait_for

DATA, OTHER = Random(1).randbytes(1_500_000), Random(2).randbytes(1_500_000)
KINDS = {
    "ranges": {},
    "no ranges": {"has_ranges": False},
    "no validator": {"has_tags": False},
    "no length": {"has_ranges": False, "has_lengths": False, "has_tags": False},
}


@pytest.fixture
def url(site):
    return site.add("a b", DATA)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [0, 1, 128 * 1024, len(DATA)])
def test_a_file_is_fetched_once_for_all_receivers(site, send, tmp_path, kind, size):
    vars(site).update(KINDS[kind])
    sender, _ = send(site.add("a b", DATA[:size]), "a", "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b") == {"a b": DATA[:size]}
    assert (sender.unreadable, site.sent) == ([], size if size > 1 else site.sent)


@pytest.mark.parametrize("kind", ["ranges", "no ranges", "no validator"])
def test_dropped_connections_are_retried(site, url, send, tmp_path, kind):
    vars(site).update(KINDS[kind], drop_after=[100_000, 0, 200_000, 10])
    assert not send(url)[0].unreadable
    assert contents(tmp_path / "a") == {"a b": DATA}
    assert not site.drop_after


@pytest.mark.parametrize("kind", KINDS)
def test_a_server_that_always_drops_the_connection_is_named(site, url, send, tmp_path, kind):
    vars(site).update(KINDS[kind], drop_after=[1000] * 100)
    sender, _ = send(url)
    assert sender.unreadable == [f"cannot read {url}: the server dropped the connection"]
    assert not contents(tmp_path / "a")


def test_a_connection_that_starves_beside_others_is_replaced(site, url, monkeypatch):
    def starve_the_first(request):
        if request.headers["Range"].startswith("bytes=0-"):
            site.drop_after = [100_000]
        else:
            wait_for(lambda: sender.steps >= 100_000)

    over = threading.Event()
    monkeypatch.setattr(downloader, "STARVED_SECONDS", 0.05)
    with closing(Sender([url])) as sender:
        site.before, site.before_drop = starve_the_first, over.wait
        sender.downloader.foresee([sender.listing.file_pieces])
        pieces = [sender.read(number).data for number in range(*sender.listing.file_pieces)]
        was_replaced = sender.downloader._connections < downloader.CONNECTIONS
    over.set()
    assert b"".join(pieces) == DATA and was_replaced


def test_a_server_that_throttles_is_left_alone_for_as_long_as_it_asks(site, url, send, tmp_path):
    def throttle(request):
        if not request.is_probe:
            times.append(time.monotonic())
            return times[-1] < times[0] + 0.9 and request.answer(429, Retry_After=1)
        return False

    times, site.before = [], throttle
    assert not send(url)[0].unreadable
    assert contents(tmp_path / "a") == {"a b": DATA}
    assert len(times) <= 2 * downloader.CONNECTIONS


@pytest.mark.parametrize("status", ["404 Not Found", "500 Internal Server Error", "429 Too Many"])
def test_a_lasting_refusal_is_named(site, url, send, status):
    site.before = lambda request: not request.is_probe and request.answer(int(status[:3]))
    assert f"cannot read {url}: the server answers {status}" in send(url)[0].unreadable[0]


def test_a_server_that_asks_for_a_long_pause_at_the_start_is_named_at_once(site, url):
    site.before = lambda request: request.answer(503, Retry_After=120)
    with pytest.raises(InputError, match="503 Service Unavailable"):
        Sender([url])


def test_a_server_may_stop_heeding_ranges(site, url, send, tmp_path):
    send(url, meanwhile=lambda: setattr(site, "has_ranges", False))
    assert contents(tmp_path / "a") == {"a b": DATA}


@pytest.mark.parametrize("kind", ["ranges", "no ranges"])
@pytest.mark.parametrize("new", [OTHER, DATA + b"more"], ids=["same size", "longer"])
def test_a_file_that_changes_never_gets_its_name(site, url, send, tmp_path, kind, new):
    def change(request):
        if next(numbers) == 3:
            site.add("a b", new)

    numbers = itertools.count(1)  # requests come at once, so each takes a number of its own
    vars(site).update(KINDS[kind], drop_after=[100_000], before=change)
    sender, _ = send(url, "a", "b")
    assert sender.unreadable == [
        f"cannot read {url}: it changed on the server while it was being sent"
    ]
    assert contents(tmp_path / "a") == contents(tmp_path / "b") == {}


def test_without_a_validator_the_bytes_that_come_again_show_a_change(site, url):
    def change():
        wait_for(lambda: sender.steps == 100_000)
        site.add("a b", OTHER)

    vars(site).update(has_tags=False, drop_after=[100_000], before_drop=change)
    with closing(Sender([url])) as sender:
        sender.read(sender.listing.file_pieces[1] - 1)
        assert "it changed on the server" in sender.unreadable[0]


def test_a_file_that_changes_within_the_last_response_never_gets_its_name(site, send, tmp_path):
    def tear(data):
        if len(site.requests) == 2:
            site.add("f", OTHER[:1000])
        return DATA[:500] + OTHER[500:1000]

    site.spoil = tear
    assert "it changed on the server" in send(site.add("f", DATA[:1000]))[0].unreadable[0]
    assert not contents(tmp_path / "a")


def test_sending_again_fetches_only_what_is_lacking(site, url, send, tmp_path):
    send(url)
    with (tmp_path / "a/a b").open("r+b") as file:
        file.write(b"spoiled")
    site.sent = 0
    send(url, overwrite=True)
    assert (site.sent, contents(tmp_path / "a")) == (32 * 1024, {"a b": DATA})
    [result] = send(f"{url}?X-Amz-Signature=new")[1]
    assert (site.sent, result.identical) == (32 * 1024, 1)

    site.add("a b", OTHER)
    site.sent = 0
    send(url, overwrite=True)
    assert (site.sent, contents(tmp_path / "a")) == (len(OTHER), {"a b": OTHER})


def test_a_transfer_resumes_within_a_file(site, url, send, tmp_path, monkeypatch):
    monkeypatch.setattr(downloader, "AHEAD_BYTES", downloader.MIN_JOB_BYTES)
    send(url, pieces=20)
    asked = []
    site.before = lambda request: asked.append(request.headers["Range"])
    send(url)
    assert contents(tmp_path / "a") == {"a b": DATA}
    starts = {int(text[6:].partition("-")[0]) for text in asked if text != "bytes=0-0"}
    assert min(starts) == 20 * 32 * 1024


@pytest.mark.parametrize("there", [DATA, OTHER], ids=["same", "other"])
@pytest.mark.parametrize("dry_run", [False, True])
def test_a_file_that_came_another_way_is_compared(site, url, send, tmp_path, there, dry_run):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/a b").write_bytes(there)
    [result] = send(url, dry_run=dry_run)[1]
    assert (result.identical, result.failed) == ((1, 0) if there == DATA else (0, 1))
    assert contents(tmp_path / "a") == {"a b": there}


@pytest.mark.parametrize("kind", ["ranges", "no ranges"])
def test_memory_is_bounded_and_what_has_left_it_comes_again(site, url, monkeypatch, kind):
    vars(site).update(KINDS[kind])
    monkeypatch.setattr(downloader, "MAX_JOB_BYTES", downloader.MIN_JOB_BYTES)
    monkeypatch.setattr(downloader, "AHEAD_BYTES", 2 * downloader.MIN_JOB_BYTES)
    monkeypatch.setattr(downloader, "MEMORY_BYTES", 3 * downloader.MIN_JOB_BYTES)
    with closing(Sender([url])) as sender:
        sender.downloader.foresee([sender.listing.file_pieces])
        numbers = range(*sender.listing.file_pieces)
        sender.read(numbers[0])
        wait_for(lambda: sender.steps >= downloader.MIN_JOB_BYTES)
        time.sleep(0.1)
        assert len(sender.downloader._pieces) <= 16
        for order in (numbers, Random(0).sample(numbers, len(numbers))):
            pieces = {number: sender.read(number).data for number in order}
            assert b"".join(map(pieces.get, numbers)) == DATA
        assert site.sent > len(DATA)


def test_credentials_reach_the_server_and_no_message(site, url, send, tmp_path):
    def demand(request):
        is_known = request.headers["Authorization"] == "Basic YW5hOnNlL2NyZXQ="
        return not (is_known and request.path.endswith("?sig=se%2Fcret")) and request.answer(403)

    site.before, url = demand, site.add("f", DATA)
    send(signed := url.replace("//", "//ana:se%2Fcret@") + "?sig=se%2Fcret")
    assert contents(tmp_path / "a") == {"f": DATA}
    sender, _ = send(signed, "b", meanwhile=site.files.clear)
    assert sender.unreadable == [f"cannot read {url}: the server answers 404 Not Found"]
    assert not any(b"cret" in data for data in contents(tmp_path / "cache").values())


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("http://ana:secret@HOST/f?secret#secret h:", "http://HOST/f: cannot reach the server"),
        ("http://ana:se/secret@HOST/f h:", "in a password, write / as %2F"),
        ("http://ana:secret?x@HOST/f h:", "in a password, write / as %2F"),
        ("http://ana:p@secret@HOST/f h:", "http://HOST/f: cannot reach"),
        ("http://[secret@HOST/f h:", "not a proper URL"),
        ("s3://key:se/secret@bucket/f h:", "takes no user and no query"),
        ("hf://org/model?token=secret h:", "takes no user and no query"),
        ("ftp://ana:secret@HOST/f h:", "a URL starts with one of https://"),
        ("htps://HOST/f?secret h:", "a URL starts with one of https://"),
        ("http://ana:secret@HOST/f", "no hosts"),
        (". http://ana:secret@HOST/f", "no hosts"),
        ("README.md http://ana:secret@HOST/f h:", "URLs and local paths need a command each"),
        ("s3://bucket/folder/ h:", "is ambiguous"),
        ("f h: --timeout http://ana:secret@HOST/f", "http://HOST/f"),
    ],
)
def test_a_bad_url_is_named_without_its_credentials(cli, words, said):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{closed.getsockname()[1]}"
        result = cli("copy", "-e", "true", "--json", *words.replace("HOST", host).split())
    assert result.returncode == 2 and said.replace("HOST", host) in result.stderr
    assert "secret" not in result.stdout + result.stderr


def test_a_page_is_not_taken_for_a_file(site):
    def log_in(request):
        if request.path == "/weights.bin":
            return request.answer(302, Location="/login")
        return request.answer(200, b"<html>", Content_Type="text/html")

    site.before = log_in
    for path, said in (("weights.bin", "ask for a login"), ("models/", "a folder's index")):
        with pytest.raises(InputError, match=said):
            Sender([f"{site.url}/{path}"])


def test_without_the_libraries_the_message_installs_them(monkeypatch):
    monkeypatch.setattr(checks, "find_spec", lambda name: name == "pip")
    with pytest.raises(InputError, match=r"the extra `urls`.* -m pip install 'fsspec>=.* 's3fs>="):
        Sender(["hf://org/model"])


def test_a_local_path_that_looks_like_a_url_is_local(send, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s3:/bucket").mkdir(parents=True)
    assert not address.is_url("s3://bucket")
    assert Sender(["s3://bucket"]).names == ["bucket"]
