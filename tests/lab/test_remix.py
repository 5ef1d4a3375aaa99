"""A stored scene made new for the suppressor's training."""

import numpy as np
import pytest
from scipy.signal import correlate
from stream.signals import RATE, heard, talk, voice

from unecho._lab.scenes.scene import Scene, active_rms
from unecho._lab.scenes.voices import close_to_the_mic
from unecho._lab.training.remix import remixed

PIECE = 10_240


def stored(seconds, seed=0):
    ref, near = talk(seconds, seed), 0.5 * voice("near_interruption", seconds)
    echo, noise = heard(ref), 0.01 * talk(seconds, seed + 1)
    return Scene(ref, echo + near + noise, echo, near)


def remixes(scene, other, count):
    rng = np.random.default_rng(0)
    return [remixed(rng, scene, other, PIECE) for _ in range(count)]


@pytest.fixture(scope="module")
def made():
    return remixes(stored(6.4), stored(6.4, 2), 300)


@pytest.mark.parametrize(("seconds", "other_seconds"), [(3.2, 0.64), (0.64, 3.2)])
def test_scenes_of_any_lengths_give_whole_pieces_and_stay_as_they_were(seconds, other_seconds):
    scene = stored(seconds)
    for new in remixes(scene, stored(other_seconds, 2), 100):
        signals = np.stack([new.ref, new.mic, new.echo, new.near])
        assert signals.dtype == np.float32 and np.isfinite(signals).all() and len(new.mic) % PIECE == 0
    for name in ("ref", "mic", "echo", "near"):
        np.testing.assert_array_equal(getattr(scene, name), getattr(stored(seconds), name))


def test_loud_noise_comes_with_and_without_echo(made):
    noisy = [x for x in made if x.near.any() and active_rms(x.mic - x.echo - x.near) > 0.15 * active_rms(x.near)]
    assert sum(not x.ref.any() for x in noisy) > 25 and sum(x.echo.any() for x in noisy) > 50


def test_a_sound_that_breaks_a_long_quiet_is_about_as_often_a_person_as_an_echo(made):
    sudden = [x for x in made if x.ref.any() and not (x.echo + x.near)[: 3 * RATE // 2].any()]
    echoes, people = sum(x.echo.any() for x in sudden), sum(not x.echo.any() for x in sudden)
    assert echoes > 8 and 0.7 * echoes < people < 3 * echoes


def test_loud_noise_is_taken_from_anywhere_in_the_other_scene():
    scene, hiss = stored(0.64), np.random.default_rng(0).standard_normal(10 * RATE, np.float32)
    late = hiss * (np.arange(len(hiss)) > 2 * RATE)
    alone = [x for x in remixes(scene, Scene(0 * late, late, 0 * late, 0 * late), 100) if not x.ref.any()]
    assert sum((x.mic - x.near).any() for x in alone) > len(alone) / 2


def test_some_talkers_with_echo_have_a_far_quieter_room_than_was_stored():
    # With no talker to lend, no scene becomes a barge-in, whose room is always quieter.
    scene, other = stored(6.4), stored(6.4, 2)
    made = remixes(scene, Scene(other.ref, other.mic - other.near, other.echo, 0 * other.near), 300)
    noise_rms = np.array([np.median(np.abs(x.mic - x.echo - x.near)) for x in made if x.echo[:RATE].any()])
    assert 0.03 < np.mean(noise_rms < 0.1 * np.median(np.abs(scene.mic - scene.echo - scene.near))) < 0.2


def test_after_seconds_of_echo_alone_a_person_starts_or_less_often_the_delay_jumps():
    with_talker = stored(6.4)
    scene = Scene(with_talker.ref, with_talker.mic - with_talker.near, with_talker.echo, 0 * with_talker.near)
    made = [x for x in remixes(scene, with_talker, 300) if np.array_equal(x.echo[:RATE], scene.echo[:RATE])]
    starts = [x for x in made if x.near.any()]
    jumps = [x for x in made if not np.array_equal(x.echo, scene.echo[: len(x.echo)])]
    assert not any(x.near[:RATE].any() for x in starts) and not any(x.near.any() for x in jumps)
    assert 5 < len(jumps) < len(starts) / 2


def bass_share(signal):
    power = np.abs(np.fft.rfft(signal)) ** 2
    return power[: 400 * len(signal) // RATE].sum() / power.sum()


def test_on_headphones_the_reference_often_has_the_talkers_voice_but_is_no_echo():
    with_echo = stored(3.2)
    scene = Scene(with_echo.ref, with_echo.mic - with_echo.echo, 0 * with_echo.echo, with_echo.near)
    playing = [x for x in remixes(scene, scene, 60) if x.ref.any()]
    alike = [x for x in playing if bass_share(x.ref) > (bass_share(scene.ref) + bass_share(scene.near)) / 2]
    assert 0.25 < len(alike) / len(playing) < 0.75
    for x in alike:
        assert np.abs(correlate(x.near, x.ref)).max() <= 0.5 * np.linalg.norm(x.near) * np.linalg.norm(x.ref)


def test_a_talker_close_to_the_mic_has_more_bass_at_the_same_level():
    far = voice("far", 2)
    close = close_to_the_mic(np.random.default_rng(0), far)
    assert bass_share(close) > bass_share(far) + 0.05 and active_rms(close) == pytest.approx(active_rms(far))
