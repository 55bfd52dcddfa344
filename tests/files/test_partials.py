"""The folder of partial files, between two hosts that no lock keeps apart."""

import fcntl
import os

import pytest

from braidcast.files.listing import PARTIAL_FOLDER
from braidcast.files.receive import partials
from braidcast.files.receive.partials import PartialFolder
from tests.files.trees import names


def test_a_host_that_looks_in_as_another_leaves_removes_the_empty_folder(tmp_path, monkeypatch):
    hosts, listdir = iter(["leaving", "looking"]), os.listdir
    monkeypatch.setattr(partials, "_host_of", lambda _: next(hosts))
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    root = os.open(tmp_path, os.O_RDONLY)
    leaving = PartialFolder.first_free(root)
    with monkeypatch.context() as patch, pytest.raises(FileNotFoundError):
        patch.setattr(os, "listdir", lambda folder: (listdir(folder), leaving.close())[0])
        PartialFolder(root, PARTIAL_FOLDER)
    os.close(root)
    assert names(tmp_path) == []
