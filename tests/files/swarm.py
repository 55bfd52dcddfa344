"""Stores that hand each other pieces in random order, with no network."""

from contextlib import ExitStack, closing

from braidcast.files.numbering import END
from braidcast.files.receive.receiver import Receiver


class Swarm(ExitStack):
    def __init__(self, rng, sender, *folders):
        super().__init__()
        self.rng, self.sender = rng, self.enter_context(closing(sender))
        self.receivers = [self.enter_context(closing(Receiver(folder))) for folder in folders]

    def offers(self, giver, taker):
        spans = giver.piece_map.held.among(taker.piece_map.lacking)
        return [number for span in spans for number in range(*span)]

    def drain(self, giver, taker, below=END):
        """All that one can give the other. Returns the numbers."""
        given = []
        while numbers := [number for number in self.offers(giver, taker) if number < below]:
            self.rng.shuffle(numbers)
            for number in numbers:
                taker.write([piece := giver.read(number)])
                assert number not in taker.piece_map.lacking, piece[:2]
            given += numbers
        return given

    def run(self, *, faults=0.0, pieces=END):
        """Returns the results, or None if it broke off after so many pieces."""
        rng, sender, receivers = self.rng, self.sender, self.receivers
        while takers := [receiver for receiver in receivers if not receiver.is_complete]:
            sender.advance(min(receiver.needed_from for receiver in receivers))
            assert sender.is_reading or any(self.offers(sender, taker) for taker in takers)
            giver, taker = rng.choice([sender, *receivers]), rng.choice(takers)
            numbers = self.offers(giver, taker)
            if rng.random() < 0.5:
                numbers = rng.sample(numbers, min(len(numbers), 8))
            else:  # which mostly makes a run
                numbers = numbers[rng.randint(0, len(numbers)) :][:8]
            self._hand(list(filter(None, map(giver.read, numbers[:pieces]))), taker, faults)
            if (pieces := pieces - len(numbers)) < 0:
                return None
        return [receiver.finish() for receiver in receivers]

    def sent(self):
        return self.sender.sent(span for each in self.receivers for span in each.contents.fetched)

    def _hand(self, pieces, taker, faults):
        """Some are spoiled at first, and some come twice in one batch."""
        batch, spoiled = [], []
        for piece in pieces:
            if self.rng.random() < faults:
                spoiled.append(piece)
                piece = piece._replace(data=bytes(piece.data)[1:] + b"?")
            batch.append(piece._replace(data=memoryview(piece.data)))
            if self.rng.random() < faults:
                batch.append(piece)
        refused = set(taker.write(batch))
        lacking = {piece.number for piece in pieces if piece.number in taker.piece_map.lacking}
        assert lacking <= refused <= {piece.number for piece in spoiled}
        for piece in spoiled:
            assert piece.number in lacking or piece.number not in taker.piece_map.held
        assert taker.write(spoiled) == []
        assert not any(piece.number in taker.piece_map.lacking for piece in pieces)


def spread(rng, sender, *folders, **options):
    """The results, and the bytes that some receiver lacked."""
    with Swarm(rng, sender, *folders) as swarm:
        results = swarm.run(**options)
        return results, results and swarm.sent()
