"""A web server on loopback that misbehaves as it is told. It also answers as a hub and as GCS."""

import hashlib
import json
import re
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

COMMIT = "c0ffee" + "0" * 34
LARGE_BYTES = 100_000  # from which a hub keeps a file outside git
STEP_BYTES = 64 * 1024


class Website(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, address=("127.0.0.1", 0)):
        super().__init__(address, _Handler)
        self.files = {}  # by path
        self.has_ranges = self.has_tags = self.has_lengths = True
        self.before = lambda request: None  # may answer in the server's place, and return True
        self.spoil = lambda data: data  # what is sent of a file
        self.drop_after = []  # for each coming download, the bytes after which it hangs up
        self.before_drop = lambda: None
        self.requests, self.sent = [], 0
        self.url = "http://{}:{}".format(*self.server_address)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01]).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def add(self, path, data):
        self.files[path] = data, f'"{time.monotonic_ns()}"'
        return f"{self.url}/{path}"

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *words):
        pass

    def do_GET(self):
        site, path = self.server, unquote(urlsplit(self.path).path)
        site.requests.append(self.path)
        self.is_probe = self.headers["Range"] == "bytes=0-0"
        if site.before(self):
            return
        if path.startswith("/api/models/org/model"):
            self._answer_as_hub(path)
        elif path.startswith("/storage/v1/b/bucket/o"):
            self._answer_as_gcs(path.removeprefix("/storage/v1/b/bucket/o").lstrip("/"))
        else:
            prefix = f"^/(org/model/resolve/{COMMIT}/|download/storage/v1/b/bucket/o/)?"
            self._send_file(re.sub(prefix, "", path))

    def answer(self, status, body=b"", **headers):
        self._begin(status, {"Content-Length": len(body), "Connection": "close", **headers})
        self.wfile.write(body)
        return True

    def _begin(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()

    def _json(self, value):
        self.answer(200, json.dumps(value).encode(), Content_Type="application/json")

    def _send_file(self, path):
        site = self.server
        data, tag = site.files.get(path, (None, ""))
        generation = parse_qs(urlsplit(self.path).query).get("generation", [tag.strip('"')])[0]
        if data is None or generation != tag.strip('"'):
            self.answer(404)
            return
        status, headers = 200, {"Connection": "close"} | ({"ETag": tag} if site.has_tags else {})
        body = memoryview(site.spoil(data))
        if site.has_ranges and self.headers["Range"]:
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            if first >= len(data):
                self.answer(416, Content_Range=f"bytes */{len(data)}")
                return
            status, body = 206, body[first : last + 1]
            headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{len(data)}"
        if site.has_lengths:
            headers["Content-Length"] = len(body)
        else:
            headers["Transfer-Encoding"] = "chunked"
        self._begin(status, headers)
        end = len(body)
        with suppress(IndexError):
            end = end if self.is_probe else min(end, site.drop_after.pop(0))
        for start in range(0, end, STEP_BYTES):
            part = body[start : min(end, start + STEP_BYTES)]
            if not self.is_probe:
                site.sent += len(part)
            self.wfile.write(part if site.has_lengths else b"%x\r\n%s\r\n" % (len(part), part))
        if end < len(body):
            site.before_drop()
        elif not site.has_lengths:
            self.wfile.write(b"0\r\n\r\n")

    def _answer_as_hub(self, path):
        if "/tree/" not in path:
            self._json({"id": "org/model", "sha": COMMIT})
            return
        assert f"/tree/{COMMIT}" in path
        entries = []
        for name, (data, _) in self.server.files.items():
            oid = hashlib.sha1(b"blob %d\0%s" % (len(data), data)).hexdigest()
            entry = {"type": "file", "path": name, "size": len(data), "oid": oid}
            if len(data) >= LARGE_BYTES:
                lfs = {"oid": hashlib.sha256(data).hexdigest(), "size": len(data)}
                entry |= {"oid": "0" * 40, "lfs": lfs | {"pointerSize": 130}}
            entries.append(entry)
        self._json(entries)

    def _answer_as_gcs(self, path):
        objects = {
            name: {"kind": "storage#object", "bucket": "bucket", "name": name, "size": len(data)}
            | {"generation": tag.strip('"'), "updated": "2026-01-02T03:04:05.000Z"}
            for name, (data, tag) in self.server.files.items()
        }
        if not path:
            prefix = parse_qs(urlsplit(self.path).query).get("prefix", [""])[0]
            items = [each for name, each in objects.items() if name.startswith(prefix)]
            self._json({"kind": "storage#objects", "items": items})
        elif path in objects:
            self._json(objects[path])
        else:
            self.answer(404)


if __name__ == "__main__":  # HOST PORT FILE
    website, file = Website((sys.argv[1], int(sys.argv[2]))), Path(sys.argv[3])
    website.add(file.name, file.read_bytes())
    website.serve_forever()
