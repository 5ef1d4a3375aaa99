"""Two threads share a canceller, and cancellers share nothing."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from stream.signals import RATE, capture_all, chunks, heard, linear_canceller, talk

import unecho

REF = talk(3, seed=1)
MIC = heard(REF)


def test_playback_and_capture_in_two_threads_equal_process():
    canceller, played = linear_canceller(), threading.Semaphore(0)

    def play():
        for chunk in chunks(REF, 50):
            canceller.playback(chunk)
            played.release()

    with ThreadPoolExecutor(1) as pool:
        player, output = pool.submit(play), []
        for chunk in chunks(MIC, 150):
            assert all(played.acquire(timeout=60) for _ in range(3))
            output.append(canceller.capture(chunk))
        player.result()
    np.testing.assert_array_equal(np.concatenate(output), linear_canceller().process(MIC, REF))


def test_every_method_may_be_called_during_capture():
    canceller, done = linear_canceller(ref_sample_rate=24_000), threading.Event()

    def meddle():
        while not done.wait(0.001):
            canceller.playback(np.c_[REF, REF][:2400])
            assert canceller.stats.ref_queued_ms <= 101
            canceller.discard_playback()
            canceller.reset()

    with ThreadPoolExecutor(1) as pool:
        meddler = pool.submit(meddle)
        try:
            output = capture_all(canceller, MIC, 40)
        finally:
            done.set()
        meddler.result()
    assert output.shape == MIC.shape
    assert np.isfinite(output).all()


def test_cancellers_are_independent():
    def clean(seed):
        ref, canceller = talk(1.5, seed), unecho.EchoCanceller(RATE)
        canceller.playback(ref)
        return capture_all(canceller, heard(ref, seed=seed))

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(clean, range(3)))
    np.testing.assert_array_equal(together, [clean(seed) for seed in range(3)])
