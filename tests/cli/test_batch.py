"""`unecho batch`, on local processes and on a cluster."""

import csv
import os
import re
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
import soundfile
from cluster import cluster_with_a_doomed_worker

from unecho._files import read_audio

BATCH = ("batch", "in", "-o", "out", "--model", "kalman", "--linear")


def outputs():
    """But for the record of their origins."""
    names = {path.relative_to("out").as_posix() for path in Path("out").rglob("*") if path.is_file()}
    return sorted(names - {".unecho-origins.jsonl"})


def test_a_bad_recording_is_listed_and_the_rest_are_cleaned(run, recording):
    Path("in/day").mkdir(parents=True)
    for name in ("a", "bad", "day/a", "lone"):
        recording.save(f"in/{name}_")
    Path("in/bad_mic.wav").write_text("not audio")
    Path("in/lone_ref.wav").unlink()
    result = run(*BATCH, "--jobs", 2)
    bad, lone, summary = result.lines
    assert (result.status, summary) == (1, "2 cleaned, 0 already done, 2 failed")
    assert "bad_mic.wav is not an audio file" in bad and "lone_mic.wav: no _ref" in lone
    assert outputs() == ["a_clean.wav", "day/a_clean.wav"]
    run("cancel", "mic.wav", "ref.wav", "-o", "alone.wav", "--model", "kalman", "--linear")
    assert Path("out/day/a_clean.wav").read_bytes() == Path("alone.wav").read_bytes()


def test_a_folder_as_people_have_it_is_cleaned_and_reported(run, recording):
    Path("in/day1").mkdir(parents=True)
    for prefix in ("in/=a-", "in/day1/"):
        recording.save(prefix)
    soundfile.write("in/call.flac", np.stack([recording.mic, recording.ref], axis=1), 16000)
    soundfile.write("in/song.wav", np.stack([recording.ref] * 2, axis=1), 16000)
    soundfile.write("in/memo.wav", recording.mic, 16000)
    soundfile.write("in/b_ref.wav", recording.ref, 16000)
    result = run(*BATCH, "--jobs", 1, "--report", "out/report.csv")
    assert outputs() == ["=a_clean.wav", "call_clean.flac", "day1/clean.wav", "report.csv"]
    assert (result.status, result.lines[-1]) == (0, "3 cleaned, 0 already done, 0 failed, 3 skipped")
    assert [Path(line.split(": ")[1]).name for line in result.lines[:-1]] == ["b_ref.wav", "memo.wav", "song.wav"]

    table = Path("out/report.csv").read_text()
    rows = {row["recording"]: row for row in csv.DictReader(table.splitlines())}
    assert len(rows) == 6 and "same audio" in rows["song"]["message"]
    for row in (rows["'=a"], rows["call"], rows["day1"]):
        assert (row["status"], row["delay_ms"], row["seconds"]) == ("cleaned", "50", "4.0")
        assert float(row["echo_quieter_db"]) == pytest.approx(recording.quieter_db(read_audio(row["output"])[0]), abs=5)
        assert "nearly all" in row["warning"]
    run(*BATCH, "--jobs", 1, "--report", "out/report.csv")
    assert Path("out/report.csv").read_text() == table


def test_the_background_reaches_folders_and_pipes(run, recording):
    Path("in").mkdir()
    soundfile.write("in/a_mic.wav", recording.mic, 16000)
    soundfile.write("in/a_ref.wav", 0 * recording.ref, 16000)
    run("batch", "in", "-o", "out", "--background", "remove")
    run("cancel", "-", "in/a_ref.wav", "-o", "piped.wav", "--background", "remove", stdin=Path("mic.wav").read_bytes())
    assert all(recording.quieter_db(read_audio(name)[0]) > 3 for name in ("out/a_clean.wav", "piped.wav"))


def test_what_is_done_is_skipped(run, recording):
    Path("in").mkdir()
    recording.save("in/a_")
    run(*BATCH)
    first = Path("out/a_clean.wav").stat()
    recording.save("in/b_")
    result = run(*BATCH)
    assert (result.status, result.lines) == (0, ["1 cleaned, 1 already done, 0 failed"])
    assert os.path.samestat(first, Path("out/a_clean.wav").stat())
    assert run(*BATCH).stderr == "0 cleaned, 2 already done, 0 failed\n"


def test_an_output_is_done_only_for_the_recording_that_it_came_from(run, recording):
    def batch(folder):
        summary = run("batch", folder, *BATCH[2:], "--report", "report.csv").lines[-1]
        return summary[:25], [soundfile.info(f"out/{name}").frames for name in outputs()]

    cleaned, done = "1 cleaned, 0 already done", "0 cleaned, 1 already done"
    for folder, mic in (("day1", recording.mic[:32000]), ("day2", -recording.mic[:32000])):
        Path(folder).mkdir()
        recording.save(f"{folder}/a_")
        soundfile.write(f"{folder}/a_mic.wav", mic, 16000)
    assert batch("day1") == (cleaned, [32000])
    first = Path("out/a_clean.wav").read_bytes()
    assert batch("day2") == (cleaned, [32000, 32000]) and Path("out/a_clean.wav").read_bytes() == first
    assert batch(shutil.copytree("day2", "moved")) == (done, [32000, 32000])
    recording.save("day1/a_")  # It has grown.
    assert batch("day1") == (cleaned, [32000, 64000])
    soundfile.write("day1/a_mic.wav", recording.mic / 2, 16000)  # Another has taken its name.
    assert batch("day1") == (cleaned, [32000, 64000, 64000])
    rows = csv.DictReader(Path("report.csv").read_text().splitlines())
    assert sorted(Path(row["output"]).stem for row in rows) == ["a_2_clean", "a_2_clean", "a_3_clean", "a_clean"]


def test_an_output_with_no_record_is_known_by_its_sound(run, recording):
    Path("in").mkdir()
    noise = np.random.default_rng(1).normal(0, 0.05, (3, 64000))
    for name, voice in zip("ab", noise, strict=False):
        recording.save(f"in/{name}_")
        soundfile.write(f"in/{name}_mic.wav", recording.mic + voice, 16000)
    Path("out").mkdir()
    soundfile.write("out/a_clean.wav", noise[0], 16000)
    soundfile.write("out/b_clean.wav", noise[2], 16000)
    assert run(*BATCH).lines[-1] == "1 cleaned, 1 already done, 0 failed"
    assert outputs() == ["a_clean.wav", "b_2_clean.wav", "b_clean.wav"]


def test_a_lone_stereo_file_needs_a_loudspeaker_or_the_user_s_word(run, recording):
    Path("in").mkdir()
    soundfile.write("in/duet.wav", np.stack([recording.ref[::-1], recording.ref], axis=1), 16000)
    assert re.search(r"skipped: .*duet.wav: .*--ref-channel", run(*BATCH).stderr) and not outputs()
    assert run(*BATCH, "--ref-channel", 2).status == 0 and outputs() == ["duet_clean.wav"]


# This worker is killed midway through its first file, so it leaves a half-written output behind.
DOOMED_WORKER = """
import os, signal, unecho._files.encoding

def dask_setup(worker):
    unecho._files.encoding.quantise = lambda block, bits: os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_cluster_finishes_the_work_of_a_killed_worker(run, recording, tmp_path):
    Path("in").mkdir()
    for index in range(6):
        recording.save(f"in/{index}_")
    with cluster_with_a_doomed_worker(DOOMED_WORKER) as address:
        result = run(*BATCH, "--scheduler", address)
    assert result.status == 0 and "6 cleaned, 0 already done, 0 failed" in result.stderr
    assert outputs() == [f"{index}_clean.wav" for index in range(6)]
    assert all(recording.quieter_db(read_audio(f"out/{name}")[0]) > 10 for name in outputs())


def test_an_absent_scheduler_is_named(run, recording, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("unecho._parallel._CONNECT_TIMEOUT_S", 0.2)
    Path("in").mkdir()
    recording.save("in/a_")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in run(*BATCH, "--scheduler", address).error
