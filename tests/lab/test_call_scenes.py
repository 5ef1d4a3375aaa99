import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate
from stream.signals import RATE, talk

from unecho._cli import main
from unecho._lab.scenes import dialogue, hardware, paths, tones, transmission
from unecho._lab.scenes.buffering import Buffering, Leg
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.recipes import simulate_scenes
from unecho._lab.scenes.rooms import Room
from unecho._lab.scenes.scene import active_rms
from unecho._lab.scenes.scene_file import SceneFile
from unecho._lab.scenes.voices import two_recordings

seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.fixture(scope="module")
def sources(corpus):
    return Corpus.find(corpus, "train")


@pytest.fixture(scope="module")
def calls(sources):
    return list(simulate_scenes("call", sources, 120, 6, seed=0))


def power(signal):
    """Of each quarter of a second."""
    return np.mean(signal.reshape(-1, RATE // 4) ** 2, axis=1)


def sounding(signal):
    return power(signal) > 1e-3 * power(signal).max()


def lag(signal, behind):
    return np.argmax(correlate(signal, behind)) - len(behind) + 1


def test_calls_cover_every_situation(calls):
    assert 0.07 < np.mean([s.echo.any() and not s.near.any() for s in calls]) < 0.27
    assert 0.1 < np.mean([s.near.any() and not s.echo.any() for s in calls]) < 0.35
    assert any(np.abs(s.ref).max() < 0.003 and not s.echo.any() for s in calls)
    assert 0.3 < np.mean([not power(s.ref).all() for s in calls]) < 0.8
    assert any(np.abs(s.echo[:16]).max() > s.echo.std() for s in calls), "none is joined midway"
    peaks = [np.abs(s.mic).max() for s in calls]
    assert max(peaks) == 1 and min(peaks) < 0.03


def test_the_talker_overlaps_the_echo_from_far_under_to_well_over(calls):
    overlap = sum(np.sum(sounding(s.echo) & sounding(s.near)) for s in calls)
    assert 0.35 < overlap / sum(np.sum(sounding(s.echo)) for s in calls) < 0.65
    both = [s for s in calls if s.echo.any() and s.near.any()]
    levels_db = [20 * np.log10(active_rms(s.near) / active_rms(s.echo)) for s in both]
    assert min(levels_db) < -18 and max(levels_db) > 8 and -11 < np.median(levels_db) < 0


def test_the_noise_holds_neither_echo_nor_talker(calls):
    for scene in calls:
        noise = scene.mic - scene.echo - scene.near
        for part in (scene.echo, scene.near):
            assert abs(noise @ part) <= 0.15 * np.linalg.norm(noise) * np.linalg.norm(part)


@pytest.mark.parametrize(("seconds", "count"), [(1, 60), (1.2345, 20), (90, 1)])
def test_any_length_gives_whole_finite_signals(sources, seconds, count):
    for scene in simulate_scenes("call", sources, count, seconds, seed=1):
        for signal in (scene.ref, scene.mic, scene.echo, scene.near):
            assert signal.dtype == np.float32 and signal.shape == (round(seconds * RATE),)
            assert np.abs(signal).max() < 3


def test_the_command_writes_the_seeds_scenes(corpus, calls, tmp_path):
    path = tmp_path / "calls.h5"
    assert main(["simulate", str(corpus), "-o", str(path), "--recipe", "call", "--scenes", "2", "--seconds", "6"]) == 0
    np.testing.assert_array_equal([scene.mic for scene in SceneFile(path)], [scene.mic for scene in calls[:2]])


def test_replies_start_abruptly_out_of_silence_and_long_calls_pause_for_long(sources):
    rng = np.random.default_rng(0)
    track, starts = dialogue.replies(rng, sources, sources.draw(rng, "speech"), 300 * RATE, 0, steady=False)
    assert not any(track[start - RATE // 4 : start].any() for start in starts[1:])
    assert np.median([np.abs(track[start : start + RATE // 50]).max() for start in starts]) > 0.5
    assert np.diff([*starts, len(track)]).max() > 45 * RATE


def test_the_two_sides_share_no_speech(sources, tmp_path):
    rng = np.random.default_rng(0)
    assert not any(np.array_equal(*two_recordings(rng, sources)) for _ in range(20))
    soundfile.write(tmp_path / "only.wav", np.linspace(0.1, 0.9, RATE), RATE, "FLOAT")
    assert not np.intersect1d(*two_recordings(rng, Corpus({"speech": tmp_path}))).size


@quick
@given(seeds, st.integers(1, 600))
def test_delays_stay_within_a_second(seed, seconds):
    starts = list(range(0, seconds * RATE, 4 * RATE))
    buffering = Buffering.draw(np.random.default_rng(seed), starts, seconds * RATE)
    assert all(0 <= buffering.heard_at(sample) - sample <= RATE for sample in [*starts, seconds * RATE])


def test_some_players_stall_early_in_every_reply():
    def stalls(buffering, start):
        return buffering.heard_at(start + 2 * RATE) - buffering.heard_at(start) > 2 * RATE + 20

    starts = range(0, 24 * RATE, 4 * RATE)
    drawn = (Buffering.draw(np.random.default_rng(seed), list(starts), 24 * RATE) for seed in range(200))
    steady_clocks = [buffering for buffering in drawn if not buffering.drift_ppm]
    assert 0.1 < np.mean([all(stalls(buffering, start) for start in starts) for buffering in steady_clocks]) < 0.4


def test_each_leg_plays_at_its_own_delay():
    ref = np.sin(0.3 * np.arange(3 * RATE)).astype(np.float32)
    played = Buffering([Leg(0, 800 / RATE), Leg(RATE, 1600.25 / RATE), Leg(2 * RATE, 160 / RATE)]).played(ref)
    assert not played[:800].any() and not played[RATE + 800 : RATE + 1600].any()
    for second, delay in enumerate([800, 1600.25, 160]):
        at = second * RATE + np.arange(2000, 15000)
        np.testing.assert_allclose(played[at], np.sin(0.3 * (at - delay)), atol=2e-3)


def test_drift_moves_the_sound_to_where_it_is_said_to_be():
    click, buffering = np.zeros(4 * RATE, np.float32), Buffering([Leg(0, 0.1)], drift_ppm=-500)
    click[3 * RATE] = 1
    assert np.argmax(buffering.played(click)) == buffering.heard_at(3 * RATE) == 49575


@pytest.mark.parametrize("codec", transmission.CODECS, ids=lambda codec: codec[1])
def test_a_codec_changes_the_sound_but_not_its_timing_or_silences(codec):
    if codec[1] not in soundfile.available_subtypes(codec[0]):
        pytest.skip("this libsndfile lacks the codec")
    sound = np.pad(talk(1, 0), (RATE // 2, 7)).astype(np.float32)
    coded = transmission.over_codec(sound, *codec, level_db=-24)
    assert lag(coded, sound) == 0 and not coded[: RATE // 2].any()
    assert 1e-3 < np.linalg.norm(coded - sound) / np.linalg.norm(sound) < 0.8


def test_a_telephone_passes_its_band_alone():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(RATE, dtype=np.float32)
    spectrum = np.abs(np.fft.rfft(transmission.over_telephone(rng, noise[None])[0] * np.hanning(RATE)))
    assert spectrum[4200:].max() < 1e-3 * spectrum[500:3400].mean()


@quick
@given(seeds)
def test_a_tone_is_tonal_and_at_unit_level(seed):
    tone = tones.tone(np.random.default_rng(seed))
    strongest_first = np.sort(np.abs(np.fft.rfft(tone)) ** 2)[::-1]
    assert active_rms(tone) == pytest.approx(1, rel=1e-3)
    assert strongest_first[: len(strongest_first) // 4].sum() > 0.9 * strongest_first.sum()


@quick
@given(st.integers(1, 3000), st.integers(1, 700))
def test_a_path_is_a_convolution(samples, taps):
    signal, path = np.split(np.random.default_rng(0).standard_normal(samples + taps), [samples])
    np.testing.assert_allclose(paths.heard_through(signal, path), np.convolve(signal, path)[:samples], atol=1e-3)


def test_a_third_of_the_rooms_ring_and_some_have_two_loudspeakers(sources):
    rng, reverberations_s, seconds = np.random.default_rng(0), [], 0
    rooms = [room for room in (Room.draw(rng, sources, 20) for _ in range(120)) if room.is_whole]
    for room in rooms:
        left_db = 10 * np.log10(np.cumsum(room.echo_path(rng)[::-1] ** 2)[::-1] + 1e-30)
        reverberations_s.append(3 * np.ptp(np.flatnonzero((left_db < -15) & (left_db > -35))) / RATE)
        seconds += (-np.diff(left_db[RATE // 25 :][: RATE // 3])).max() > 0.5
    assert len(rooms) >= 40 and seconds >= 2
    assert 0.1 < min(reverberations_s) < 0.35 and 1.1 < max(reverberations_s) < 1.7


def test_clipping_may_be_rounded_off_and_spares_the_talker():
    echo, near = 20 * talk(1, 0), talk(1, 1)
    results = [hardware.clipped(np.random.default_rng(seed), np.stack([echo, near, 0 * near])) for seed in range(8)]
    peaks = np.array([np.abs(parts.sum(axis=0)).max() for parts in results])
    assert peaks.max() == pytest.approx(1) and 0.3 < peaks.min() < 0.95
    assert any(np.array_equal(parts[1], near) for parts in results)
