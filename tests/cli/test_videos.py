"""`unecho cancel` on videos with several sound tracks, made and checked with ffmpeg."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from conversations import lost_db, loudspeaker, other, others_turns_quieter_db, person, with_hiss
from stream.signals import RATE

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")

KALMAN = ("--model", "kalman", "--linear")
MIC = with_hiss(person() + loudspeaker(other()))
MUSIC = 0.05 * np.sin(np.cumsum(np.resize(np.repeat([0.1, 0.15, 0.2], 3000), len(MIC))))
SOUNDS = {
    "mic": MIC,
    "desktop": other(),
    "mix": MIC + other(),
    "music": MUSIC,
    "full": 0.3 * MIC + 0.5 * other() + MUSIC,
    "headset": with_hiss(person()),
    "both": np.stack([MIC, other()], axis=1),
}


def output_of(command):
    return subprocess.run(command.split(), capture_output=True, check=True).stdout


def make_video(name, tracks, options="-c:a aac", mic_start_s=0):
    inputs = "-f lavfi -i testsrc=s=32x32:d=12:r=2"
    for track in tracks:
        soundfile.write(f"{track}.wav", SOUNDS[track], RATE)
        inputs += f" -itsoffset {mic_start_s * (track == 'mic')} -i {track}.wav"
    maps = " ".join(f"-map {index}" for index in range(len(tracks) + 1))
    output_of(f"ffmpeg -v error {inputs} {maps} -c:v mpeg4 {options} {name}")


def streams(name):
    return json.loads(output_of(f"ffprobe -v error -show_streams -of json {name}"))["streams"]


def packets(name, stream):
    return output_of(f"ffmpeg -v error -i {name} -map 0:{stream} -c copy -f data -")


def on_the_pictures_clock(name, stream):
    sound = np.frombuffer(output_of(f"ffmpeg -v error -i {name} -map 0:{stream} -f f32le -"), np.float32)
    first_frames = "-read_intervals %+#3 -show_entries frame=pts_time -of csv=p=0"
    start_s = output_of(f"ffprobe -v error -select_streams {stream} {first_frames} {name}")
    lead = round((float(start_s.split()[0].strip(b",")) - float(streams(name)[0]["start_time"])) * RATE)
    return np.pad(sound, (max(lead, 0), RATE))[max(-lead, 0) :]


@pytest.mark.parametrize(
    ("suffix", "tracks"),
    [(".mkv", ("mic", "desktop")), (".mov", ("desktop", "mic")), (".mp4", ("mix", "desktop", "mic"))],
)
def test_the_mics_track_is_found_and_replaced_in_sync(run, suffix, tracks):
    make_video(f"in{suffix}", tracks)
    result = run("cancel", f"in{suffix}", "-o", f"out{suffix}")
    mic, desktop = tracks.index("mic") + 1, tracks.index("desktop") + 1
    assert f"the mic is track {mic} and the reference is track {desktop}" in result.stderr
    assert ("track 1 is a mix" in result.stderr) == ("mix" in tracks) and "warning" not in result.stderr
    for stream in (0, desktop):
        assert packets(f"out{suffix}", stream) == packets(f"in{suffix}", stream)
    output = on_the_pictures_clock(f"out{suffix}", mic)
    assert lost_db(person(), output) < 2 and others_turns_quieter_db(MIC, output) > 25
    assert lag_ms(output) == pytest.approx(0, abs=2)


def lag_ms(output):
    match = np.fft.irfft(np.fft.rfft(output, 2**19) * np.fft.rfft(person(), 2**19).conj())
    return ((match.argmax() + 2**18) % 2**19 - 2**18) * 1000 / RATE


def test_a_track_that_starts_late_stays_in_its_place_and_keeps_its_title(run):
    make_video("in.mkv", ("desktop", "mic"), "-c:a flac -metadata:s:a:1 title=Ann", mic_start_s=0.5)
    assert run("cancel", "in.mkv", "-o", "out.mkv", *KALMAN).status == 0
    assert lag_ms(on_the_pictures_clock("out.mkv", 2)) == pytest.approx(500, abs=2)
    assert (streams("out.mkv")[2]["codec_name"], streams("out.mkv")[2]["tags"]["title"]) == ("flac", "Ann")


@pytest.mark.parametrize("tracks", [("headset", "desktop"), ("mix", "desktop")])
def test_if_it_cannot_tell_it_lists_the_tracks_and_takes_the_users_word(run, tracks):
    make_video("in.mkv", tracks, "-c:a flac")
    error = run("cancel", "in.mkv", "-o", "out.wav", *KALMAN).error
    assert "--mic-track" in error and "track 1: flac, 1 channel(s), 16000 Hz; track 2: " in error
    assert "the mic is track 1" in run("cancel", "in.mkv", "-o", "out.wav", "--ref-track", 2, *KALMAN).stderr


def test_titles_tell_where_there_is_no_echo(run):
    make_video(
        "in.mkv", ("desktop", "headset"), "-c:a flac -metadata:s:a:0 title=Desktop -metadata:s:a:1 title=Mic/Aux"
    )
    assert 'the mic is track 2 "Mic/Aux"' in run("cancel", "in.mkv", "-o", "out.wav", *KALMAN).stderr


def test_tracks_that_are_given_the_wrong_way_round_get_the_right_options(run):
    make_video("in.mkv", ("desktop", "mic"), "-c:a flac")
    result = run("cancel", "in.mkv", "-o", "out.wav", "--mic-track", 1, "--ref-track", 2, *KALMAN)
    assert "you need --mic-track 2 --ref-track 1" in result.stderr


def test_a_first_track_may_hold_both_as_its_channels(run):
    make_video("in.mkv", ("both", "mix"), "-c:a flac")
    run("cancel", "in.mkv", "-o", "out.wav", *KALMAN)
    run("cancel", "both.wav", "-o", "plain.wav", *KALMAN)
    np.testing.assert_array_equal(soundfile.read("out.wav")[0], soundfile.read("plain.wav")[0])


def test_every_track_that_holds_the_mic_loses_what_the_mic_lost_and_no_other_is_touched(run):
    make_video("in.mkv", ("full", "mic", "desktop", "music", "mic"), "-c:a flac")
    said = run("cancel", "in.mkv", "-o", "out.mkv", "--mic-track", 2, "--ref-track", 3, *KALMAN).stderr
    full, mic, copy = (on_the_pictures_clock("out.mkv", stream)[: len(MIC)] for stream in (1, 2, 5))
    assert np.std(full - 0.3 * mic - 0.5 * other() - MUSIC) < 0.02 * np.std(0.3 * (MIC - mic))
    np.testing.assert_allclose(copy, mic, atol=1e-4)
    assert packets("out.mkv", 4) == packets("in.mkv", 4) and said.count("is a mix") == 2
