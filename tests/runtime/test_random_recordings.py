"""Whoever is in which file, by whichever route: the person stays, and what a loudspeaker played goes."""

import pytest
from random_recordings import draw
from stream.signals import RATE

import unecho


@pytest.mark.parametrize("seed", range(24))
def test_the_person_stays_and_a_rooms_echo_goes(seed):
    each = draw(seed)
    output = unecho.cancel(each.mic, each.ref, RATE)
    said = f"{each.echo_route}, {each.voice_route}, {each.details}"
    if each.voice_route != "nobody":
        assert each.lost_db(output) < 3, said
    if each.echo_route in ("laptop", "across a room", "table"):
        assert each.echo_quieter_db(output) > 10, said
