"""What a file system can be trusted to tell."""

import os

Identity = tuple[int, int]


def identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino
