"""The operator's first steps in the Compose testbed, as `python -m` with this module's name.

`settle` holds the operator back until the last container has joined, and `sample` makes a file
that takes a few seconds to deliver.
"""

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path

from braidcast.deploy.configs import OPERATOR_FILE
from braidcast.network.errors import InputError, RunError
from braidcast.network.units import bits_per_unit
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.testbed.connecting import connected

SETTLE_SECONDS = 60
SAMPLE = Path("/tmp/sample.bin")
SAMPLE_SECONDS = 5
MAX_SAMPLE_BYTES = 50_000_000


async def settle(config: OperatorConfig) -> None:
    """Wait, but not for ever, until every link is up: a plan before that would be a part's."""
    with suppress(TimeoutError):
        async with (
            asyncio.timeout(SETTLE_SECONDS),
            connected(config, 2 * SETTLE_SECONDS, record=False) as net,
        ):
            while True:
                reports = (await net.status()).gathered.reports.values()
                if all(link.state == "up" for report in reports for link in report.links):
                    return
                await asyncio.sleep(0.5)


async def write_sample(config: OperatorConfig) -> None:
    async with connected(config, SETTLE_SECONDS, record=False) as net:
        outcome = (await net.settled(wait_seconds=SETTLE_SECONDS)).gathered.outcome
    size = SAMPLE_SECONDS * (outcome.rate if outcome else 0) * bits_per_unit(config.unit) / 8
    SAMPLE.write_bytes(os.urandom(int(min(size, MAX_SAMPLE_BYTES))))


def main(step: str) -> None:
    work = settle if step == "settle" else write_sample
    try:
        asyncio.run(work(load_config(Path(OPERATOR_FILE), OperatorConfig)))
    except (InputError, RunError) as error:
        sys.exit(f"braidcast: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
