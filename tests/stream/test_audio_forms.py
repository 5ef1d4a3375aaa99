"""Types, shapes, channels and rates, and what is refused."""

import numpy as np
import pytest
import soxr
from stream.signals import RATE, capture_all, chunks, heard, linear_canceller, quieter_db, talk, to_int16

import unecho

REF = talk(4, seed=1)
MIC = heard(REF)


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", "f8", "i2", ">i2"])
@pytest.mark.parametrize("shape", [(0,), (0, 2), (1,), (1000,), (1000, 1), (1000, 3)])
def test_output_has_the_mics_type_and_shape(dtype, shape):
    output = linear_canceller().process(np.ones(shape, dtype), REF[: shape[0]])
    assert (output.dtype, output.shape) == (np.dtype(dtype), shape)


@pytest.mark.parametrize("form", [bytes, bytearray, memoryview, lambda pcm: memoryview(pcm).cast("h")])
def test_bytes_and_int16_give_the_float_result(form):
    mic, ref = to_int16(MIC[:8000]), to_int16(REF[:8000])
    expected = to_int16(linear_canceller().process(mic / 32768, ref / 32768))
    output = linear_canceller().process(pcm := form(mic.tobytes()), ref)
    assert (type(output), len(output)) == (type(pcm), len(pcm))
    np.testing.assert_array_equal(np.frombuffer(output, np.int16), expected)


def test_int16_saturates():
    ref = np.sign(REF) * np.float32(0.9)
    mic = np.concatenate((ref[:-2000], -ref[-2000:]))  # The learned echo now adds to the mic.
    unlimited = linear_canceller().process(to_int16(mic) / 32768, ref)
    assert np.abs(unlimited).max() > 1.1
    output = linear_canceller().process(to_int16(mic), ref)
    np.testing.assert_allclose(output, np.clip(unlimited * 32768, -32768, 32767), atol=0.5)


def test_strided_and_read_only_chunks():
    both = np.c_[MIC, REF][:8000]
    both.flags.writeable = False
    canceller = linear_canceller()
    output = np.concatenate([canceller.process(chunk[:, 0], chunk[:, 1]) for chunk in chunks(both)])
    np.testing.assert_array_equal(output, linear_canceller().process(MIC[:8000], REF[:8000]))


def test_the_caller_may_reuse_its_buffers():
    canceller, buffer = linear_canceller(), REF.copy()
    canceller.playback(buffer)
    buffer[:] = 0
    np.testing.assert_array_equal(capture_all(canceller, MIC), linear_canceller().process(MIC, REF))


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 48_000])
@pytest.mark.parametrize("ref_length", [0, 1])
def test_a_silent_or_absent_reference_returns_the_mic(rate, ref_length):
    mic = talk(0.5, seed=2, rate=rate)
    canceller = unecho.EchoCanceller(rate)
    latency = canceller.latency_samples
    output = canceller.process(mic, np.zeros(ref_length * len(mic)))
    assert latency <= 0.032 * rate
    np.testing.assert_allclose(output, np.pad(mic, (latency, 0))[: len(mic)], atol=1e-5)


@pytest.mark.parametrize("delays_s", [(0.04, 0.043), (0.04, 0.1), (0.3, 0.04)], ids=str)
def test_mics_share_the_timeline_and_each_has_its_own_echo_path(delays_s):
    person = 0.1 * talk(4, seed=2)
    mics = np.c_[person, *(heard(REF, delay_s, seed) for seed, delay_s in enumerate(delays_s))]
    canceller = unecho.EchoCanceller(RATE, suppress=False)
    output = canceller.process(mics, REF)[canceller.latency_samples :]
    assert min(quieter_db(mics[:, channel], output[:, channel], 2.5, 3.9) for channel in (1, 2)) > 20
    assert quieter_db(person, output[:, 0] - person[: len(output)], 2.5, 3.9) > 15
    assert canceller.stats.delay_ms == pytest.approx(1000 * delays_s[0], abs=8)


def test_stereo_playback_may_begin_after_the_mic():
    near, ref = talk(0.51, seed=2), np.c_[REF, talk(4, seed=3)]
    ref[:1600] = 0
    mic = heard(ref[:, 0]) + heard(ref[:, 1], seed=5)
    canceller = linear_canceller()
    before = capture_all(canceller, near)
    canceller.playback(ref)
    after = capture_all(canceller, mic)
    passed = np.concatenate((before, after))[canceller.latency_samples :]
    np.testing.assert_allclose(passed[: len(near)], near, atol=1e-5)
    assert quieter_db(mic, after, 3) > 15


@pytest.mark.parametrize(("rate", "ref_rate"), [(16_000, 24_000), (16_000, 44_100), (48_000, 16_000)])
def test_a_reference_at_another_rate_cancels_an_echo_only_2_ms_behind(rate, ref_rate):
    ref = talk(4, seed=1, rate=ref_rate)
    mic = heard(soxr.resample(ref, ref_rate, rate), delay_s=0.002, rate=rate)
    canceller = linear_canceller(rate, ref_sample_rate=ref_rate)
    pairs = zip(chunks(mic, rate // 100), chunks(ref, ref_rate // 100), strict=True)
    assert quieter_db(mic, np.concatenate([canceller.process(*pair) for pair in pairs]), 3, rate=rate) > 18


@pytest.mark.parametrize("ref_rate", [16_000, 48_000])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_a_bad_chunk_counts_as_silence(ref_rate, bad):
    outputs = []
    for filler in (bad, 0):
        mic, ref = MIC[:RATE].astype(float), talk(2, seed=1, rate=ref_rate).astype(float)
        mic[3000:3160] = ref[5000:5160] = filler
        canceller = unecho.EchoCanceller(RATE, ref_sample_rate=ref_rate)
        canceller.playback(ref)
        outputs.append(capture_all(canceller, mic))
    assert np.isfinite(outputs[0]).all()
    np.testing.assert_array_equal(*outputs)


@pytest.mark.parametrize(
    ("chunk", "cause"),
    [
        (b"odd", "odd number of bytes"),
        (np.zeros(4, np.int32), "int32"),
        (np.zeros(4, complex), "complex"),
        (np.zeros((2, 160)), "160 channels"),
        (np.zeros((2, 2, 2)), "shape"),
        (memoryview(np.zeros(4)), "int16 bytes"),
        ([0.0], "not list"),
        (None, "not NoneType"),
        (np.zeros((160, 2)), "from 1 to 2 channels"),
    ],
)
def test_a_refused_chunk_is_named_and_changes_nothing(chunk, cause):
    canceller = linear_canceller()
    first = canceller.process(MIC[:800], REF[:800])
    with pytest.raises(unecho.UnechoError, match=f"^mic .*{cause}"):
        canceller.process(chunk, REF[:160])
    with pytest.raises(unecho.UnechoError, match=f"^ref .*{cause}"):
        canceller.process(MIC[:160], chunk)
    output = np.concatenate((first, canceller.process(MIC[800:4000], REF[800:4000])))
    np.testing.assert_array_equal(output, linear_canceller().process(MIC[:4000], REF[:4000]))


@pytest.mark.parametrize(
    "bad", [{"sample_rate": 4000}, {"ref_sample_rate": 0}, {"ref_sample_rate": 10**9}, {"strength": 2}, {"model": "no"}]
)
def test_bad_settings_are_refused_at_once(bad):
    with pytest.raises(unecho.UnechoError, match=next(iter(bad))):
        unecho.EchoCanceller(**{"sample_rate": RATE, **bad})
