"""Who is given up, when, and for what cause."""

from braidcast.protocol.transfer.session import Session, Status

STALLED = "it made no progress for 60 s"


class Clocked(Session):
    def __init__(self, *names, shares_stream=False):
        super().__init__(60, 0.0, shares_stream=shares_stream)
        self.now, self.ended = 0.0, {}
        for name in names:
            self.add(name)
            self.join(name)

    def run(self, seconds, keeping_up=(), **statuses):
        """Each second, each named member says the same, or what its function of the time gives."""
        for _ in range(seconds):
            self.now += 1
            for name, status in statuses.items():
                self.hear(name, status(self.now) if callable(status) else status)
            for name in keeping_up:
                self.keeps_up(name)
            self.review(self.now)
            for name, member in self.members.items():
                if member.error:
                    self.ended.setdefault(name, (self.now, member.error))
        return self.ended


def test_a_member_is_named_once_within_10_seconds_and_given_up_after_60():
    session = Clocked("a")
    session.run(10, a=Status(steps=1))
    assert session.events == [("stalled", "a", "no data reaches it")]
    assert session.run(60, a=Status(steps=1)) == {"a": (61, f"{STALLED}: no data reaches it")}
    assert len(session.events) == 2 and session.is_over


def test_bytes_of_a_piece_that_never_gets_whole_count_only_once():
    session = Clocked("a")
    ended = session.run(200, a=lambda now: Status(arriving=int(now % 20)))
    assert ended == {"a": (79, f"{STALLED}: no data reaches it")}


def test_a_pause_of_the_sender_is_held_against_nobody():
    session = Clocked("a")
    session.now += 1000
    assert session.run(30, a=Status(steps=1)) == {}


def test_only_a_member_that_has_all_of_a_pipe_and_says_so_may_wait_for_more():
    session, at_the_end = (
        Clocked("has", "lacks", "frozen"),
        Status(lacks_files=False, needed_from=9),
    )
    session.pipe_end = 9
    session.run(1, frozen=at_the_end)
    ended = session.run(200, has=at_the_end, lacks=at_the_end._replace(needed_from=8))
    assert {name: error for name, (_, error) in ended.items()} == {
        "lacks": f"{STALLED}: no data reaches it",
        "frozen": f"{STALLED}: it does not answer",
    }


def test_one_that_keeps_up_waits_for_the_others_but_not_for_ever():
    session = Clocked("idle", "busy", shares_stream=True)
    assert session.run(200, ["idle"], idle=Status(), busy=lambda now: Status(steps=int(now))) == {}
    ended = session.run(200, ["idle"], idle=Status(), busy=Status(steps=200))
    assert {name: when for name, (when, _) in ended.items()} == {"busy": 260, "idle": 321}


def test_one_that_is_starved_by_another_gets_one_more_timeout():
    session = Clocked("behind", "cut off", shares_stream=True)
    ended = session.run(200, **{"behind": Status(arriving=500), "cut off": Status()})
    assert {name: when for name, (when, _) in ended.items()} == {"cut off": 61, "behind": 122}


def test_members_that_are_all_starved_alike_are_given_up_together():
    session = Clocked(*"abc", shares_stream=True)
    ended = session.run(200, **dict.fromkeys("abc", Status()))
    assert {when for when, _ in ended.values()} == {61}
