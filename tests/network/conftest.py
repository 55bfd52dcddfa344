import pytest

from braidcast.network.errors import InputError
from braidcast.network.readers import read_network


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a network file."""

    def read(content, name="net.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(path, **options)

    return read


@pytest.fixture
def links(read):
    """Read a network as {(u, v): (forward, backward, shared)}."""

    def links(*arguments, **options):
        network = read(*arguments, **options)
        return {(network.names[u], network.names[v]): (*rest,) for u, v, *rest in network.links()}

    return links


@pytest.fixture
def refusal(read):
    """The one line with which a file is refused."""

    def refusal(content, name="net.csv", **options):
        with pytest.raises(InputError) as caught:
            read(content, name, **options)
        message = str(caught.value)
        assert name in message
        assert "\n" not in message
        return message

    return refusal
