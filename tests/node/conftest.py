import asyncio

import pytest


@pytest.fixture
def operate(cli, net):
    """Run an operator's command on the module's `net`, while the event loop goes on."""
    operator = net.engine.local.folder / "operator.toml"
    return lambda command, *arguments: asyncio.to_thread(cli, command, operator, *arguments)
