import pytest

LINK = 'links = [{ from = "A", to = "B", capacity = 1 }]\n'


def test_whole_file(read, links):
    text = """
        format = 1
        title = "Trio"
        source = "A"
        receivers = ["B", 3]
        kind = "duplex"
        [[links]]
        from = "A"
        to = "B"
        capacity = "100 Mbit/s"
        [[links]]
        from = "B"
        to = 3
        capacity = "1G"
        kind = "oneway"
        [positions]
        B = [1, 2.5]
    """
    network = read(text, "no-suffix")
    assert (network.title, network.source, network.receivers) == ("Trio", "A", ("B", "3"))
    assert (network.unit, network.positions) == ("bit/s", {1: (1, 2.5)})
    assert links(text, links="shared") == {("A", "B"): (1e8, 1e8, 0), ("B", "3"): (1e9, 0, 0)}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("format = 2\nnovelty = 1", "line 1: format 2 is newer"),
        (LINK + 'recievers = "all"', "line 2: unknown key 'recievers'; did you mean 'receivers'"),
        (LINK + 'receivers = "B"', "line 2: receivers must be a list"),
        (LINK.replace("from", "source"), "did you mean 'from'"),
        (LINK.replace("1", "true"), "capacity must be a number"),
        (LINK.replace("1", "nan"), "NaN"),
        (LINK.replace(", capacity = 1", ""), "--default-capacity"),
        ('links = [ # {\n{from="{", to="B", capacity=1},\n{from="B"}]', "line 3: link 2: 'to' is"),
        ('[[links]]\nfrom = "A"\nto = "B"\nsource = "A"', "move it above the first [[links]]"),
        (LINK + "[positions]\nZ = [0, 0]", "line 3: positions: no link has the node 'Z'"),
        (LINK + "[positions]\nA = [0, nan]", "must be [x, y]"),
        ('title = "x"', "no links"),
        ("\nlinks = [}", "at line 2"),
        pytest.param(LINK + "a." * 100_000 + "a = 1", "line 2: this key", id="dotted"),
        pytest.param(LINK.replace("1", "0x" + "f" * 9000), "number is too long", id="hex"),
        pytest.param("links = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_refused(refusal, text, reason):
    assert reason in refusal(text, "net.toml")
