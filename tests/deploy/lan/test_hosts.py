import tomllib

import pytest

from braidcast.deploy.lan.places import on_hosts
from braidcast.network.errors import InputError
from tests.helpers import assert_refused

NAMES = ["S", "New York", "T"]


@pytest.fixture
def places(tmp_path):
    def places(text, names=NAMES, base_port=None, encoding="utf-8"):
        path = tmp_path / "hosts"
        path.write_bytes(text.encode(encoding))
        return on_hosts(path, names, base_port)

    return places


def addresses(places):
    return [place.address for place in places.values()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "S a.lan\nNew York 192.0.2.1:9000\nT fd00::1",
        "# hosts\r\n\r\n S\tA.LAN # rack 1\r\n'New York' 192.0.2.1 9000\r\nT [FD00:0::1]\r\n",
        "S = a.lan\nNew York=192.0.2.1:9000\nT = [fd00::1]:7650\ncoordinator = c.lan",
        "S: a.lan\nNew York: 192.0.2.1:9000\nT: fd00::1",
        'S,a.lan,\n"New York","192.0.2.1","9000"\nT, fd00::1\n,,\n',
        "node,host,port\nS,a.lan\nNew York,192.0.2.1,9000.0\nT,fd00::1,",
        "Our LAN\nRoom;IP address;Port;Name\n1;a.lan;;S\n2;192.0.2.1;9000;New York\n;fd00::1;;T",
        "NODE  HOST\nS  a.lan\nNew York  192.0.2.1:9000\nT  fd00::1",
        '[hosts]\nS = "a.lan" # x\n"New\\u0020York" = \'192.0.2.1:9000\'\nT = "fd00::1"',
        'S = "a.lan"\n"New York" = { host = "192.0.2.1", port = 9000 }\nT = { host = "fd00::1" }',
    ],
)
def test_the_forms_that_people_write(places, text, encoding):
    found = places(text, encoding=encoding)
    assert addresses(found) == ["a.lan:7650", "192.0.2.1:9000", "[fd00::1]:7650"]
    assert [place.listen for place in found.values()] == ["*:7650", "*:9000", "*:7650"]


def test_names_that_look_like_syntax(places):
    names = ["node", "#1", "a,b", "a", 'say "hi"', "coordinator", "x = y"]
    text = 'node host\n"#1" h1\na,b h2\na,h3\n"say ""hi""",h4\ncoordinator h5\nx = y = h6'
    hosts = ["host", "h1", "h2", "h3", "h4", "h5", "h6"]
    assert {name: place.address for name, place in places(text, names).items()} == {
        name: f"{host}:7650" for name, host in zip(names, hosts, strict=True)
    }


def test_a_name_that_only_looks_the_same_is_the_same(places):
    assert list(places("Zu\u0308rich\xa0Ost,h", ["Z\xfcrich Ost"])) == ["Z\xfcrich Ost"]


def test_nodes_on_one_host_get_the_ports_that_are_left(places):
    found = places("S h\nNew York H\nT h:100", base_port=100)
    assert addresses(found) == ["h:101", "h:102", "h:100"]


def test_a_node_on_loopback_listens_there_alone(places):
    found = places("S localhost\nNew York 127.0.0.1\nT ::1")
    assert [p.listen for p in found.values()] == ["127.0.0.1:7650", "127.0.0.1:7651", "[::1]:7650"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New Yrok h", "no node 'New Yrok'; did you mean 'New York'"),
        ("S g", "'S' is already on line 1"),
        ("New York", "'New York' has no host"),
        ("New York H:1", "h:1 is already the address of 'S', on line 1"),
        ("New York h:0", "port '0'"),
        ("New York h:65536", "port '65536'"),
        ("New York,h,http", "port 'http'"),
        ("New York h:2 3", "two ports"),
        ("New York h 2 rack", "'rack' follows"),
        ("New York 192.0.2.256", "neither a host name nor an IP address"),
        ("New York h$(id)", "neither a host name nor an IP address"),
        ("New York tcp://h:2", "scheme"),
        ("New York fd00:::1", "not an IPv6 address"),
        ("New York 0.0.0.0", "no machine's address"),
    ],
)
def test_a_bad_line_is_named(places, line, message):
    with pytest.raises(InputError) as error:
        places(f"S h:1\n\n{line}\nT h\n")
    assert "hosts, line 3: " in str(error.value)
    assert message in str(error.value)


def test_missing_nodes_are_named(places):
    with pytest.raises(InputError, match="hosts: no host for 'New York', 'T'"):
        places("S h")


def deploy_table(cli, folder, *addresses):
    rows = [
        f"{name},{n}0M,{address}"
        for n, (name, address) in enumerate(zip("abc", addresses, strict=True), 1)
    ]
    (folder / "t.csv").write_text("\n".join(["node,upload,address", *rows]))
    return cli(
        "deploy", folder / "t.csv", "--source", "a", "--receivers", "all", "--out", folder / "out"
    )


def test_a_table_of_hosts_needs_no_second_file(cli, tmp_path):
    result = deploy_table(cli, tmp_path, "192.0.2.1", "192.0.2.1", "[fe80::1%eth0]:9000")
    assert "systemctl enable" in result.stdout
    config = tomllib.loads((tmp_path / "out/nodes/a.toml").read_text())
    assert (config["upload"], "download" in config) == (10e6, False)
    assert [x["address"] for x in config["links"]] == ["192.0.2.1:7651", "[fe80::1%eth0]:9000"]


@pytest.mark.parametrize(
    ("last", "words"),
    [("", "no address for"), ("http://c", "the address of 'c'"), ("b:1", "already the address")],
)
def test_a_bad_address_in_a_table_of_hosts(cli, tmp_path, last, words):
    assert_refused(deploy_table(cli, tmp_path, "a", "b:1", last), words)
