"""A live page's server, as a program meets it."""

import json
import re
import signal
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from tests.helpers import COMMAND


class Response(NamedTuple):
    status: int
    text: str
    headers: dict


class Client:
    def __init__(self, url):
        address = urlsplit(url)
        self.host, self.token = address.netloc, address.query.removeprefix("token=")

    def get(self, path, token=None, body=None, **headers):
        """With a body, it is a POST."""
        headers["Authorization"] = f"Bearer {self.token if token is None else token}"
        with closing(HTTPConnection(self.host, timeout=60)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return Response(response.status, response.read().decode(), dict(response.headers))

    def command(self, action, **fields):
        return self.get("/command", body=json.dumps({"action": action, **fields}))

    def parts(self):
        return json.loads(self.get("/state").text)["parts"]

    def metrics(self):
        """By the name without its prefix, and the labels' values in the order of their names."""
        return {
            (x.name.removeprefix("braidcast_"), *map(x.labels.get, sorted(x.labels))): x.value
            for family in text_string_to_metric_families(self.get("/metrics").text)
            for x in family.samples
        }


@contextmanager
def serving(*arguments):
    """A command that prints a page's address, which becomes the process's `url`."""
    command = [*COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            printed = re.search(r"http://127\.0\.0\.1:\d+/\?token=\w+$", process.stdout.readline())
            assert printed, process.stderr.read()
            process.url = printed[0]
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        assert (process.returncode, "Traceback" in errors) == (0, False), errors
