"""The page's takes: on PulseAudio's devices, and with a stand-in for a mic that fails."""

import re
import shutil
import sys

import numpy as np
import pytest
import soundfile
import soxr
from platforms.builds import output_of
from platforms.web.browsers import result_of
from platforms.web.devices import RATE, sound_devices
from platforms.web.package import WEB, tarball
from platforms.web.room import spoken
from platforms.web.visitor import (
    PHONE,
    expect_problem,
    expect_results,
    in_player,
    open_page,
    saved,
    screenshot,
    wait_until,
)
from playwright.sync_api import expect
from pystoi import stoi
from scipy.signal import fftconvolve

from unecho._decibels import ratio_db


def at_rate(sound):
    return soxr.resample(*sound, RATE)


def start_of(part, recording):
    return np.argmax(fftconvolve(recording, part[::-1], "valid"))


def stoi_of(person, recording):
    start = start_of(person, recording)
    return stoi(person, recording[start : start + len(person)], RATE)


def test_a_room_by_keyboard_alone_gives_a_pair_that_the_command_takes(tmp_path):
    person = spoken("near_interruption", 4, RATE)
    with sound_devices() as (env, play), open_page("--use-fake-ui-for-media-stream", env=env) as page:
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        page.wait_for_function("() => document.querySelector('#status').textContent.includes('talk')", polling=100)
        play(person)
        expect(page.locator("#results-title")).to_be_focused()
        page.keyboard.press("Tab")
        expect(page.get_by_label("Result")).to_be_focused()
        screenshot(page, "room")
        print(page.inner_text("#results"))
        assert re.search(r"delay of \d+\sms", page.inner_text("#summary"))
        assert page.inner_text("#problem") == "" and page.get_by_role("radio").count() == 3
        mic, _, clean = (at_rate(saved(page, name, tmp_path)) for name in ("mic.wav", "ref.wav", "clean.wav"))
        page.get_by_label("Before").focus()
        page.keyboard.press("ArrowUp")
        browsers_own = at_rate(in_player(page))
    output_of(sys.executable, "-m", "unecho", "cancel", "mic.wav", "ref.wav", "-o", "again.wav", cwd=tmp_path)
    again = at_rate(soundfile.read(tmp_path / "again.wav"))
    takes = {"unecho": clean, "the command": again, "Chromium's own": browsers_own}
    removed_db = {name: ratio_db(mic[: 6 * RATE], take[: 6 * RATE]) for name, take in takes.items()}
    assert min(removed_db["unecho"], removed_db["the command"]) > 20
    spacings = np.diff([start_of(second, mic) for second in person.reshape(-1, RATE)])
    if np.abs(spacings - RATE).max() > 2:
        pytest.skip("all else passed, but STOI needs a whole take, and this busy machine's devices dropped audio")
    before, after = stoi_of(person, mic), {name: stoi_of(person, take) for name, take in takes.items()}
    for name in takes:
        print(f"{name}: echo {removed_db[name]:.0f} dB quieter, STOI from {before:.2f} to {after[name]:.2f}")
    assert min(after["unecho"], after["the command"]) > max(before, 0.9)


def test_the_example_and_the_room_in_firefox(tmp_path):
    tarball()
    shutil.copytree(WEB, tmp_path / "web", ignore=shutil.ignore_patterns("node_modules"))
    script = """
        async function main() {
          const frame = Object.assign(document.createElement("iframe"), { src: "index.html" });
          await new Promise((resolve) => document.body.append(Object.assign(frame, { onload: resolve })));
          const find = (selector) => frame.contentDocument.querySelector(selector);
          const seen = [];
          for (const button of ["#example", "#start"]) {
            find(button).click();
            while (!find("#stop").hidden) await new Promise((resolve) => setTimeout(resolve, 200));
            seen.push([find("#problem").textContent, find("#summary").textContent + find("#versions").textContent]);
          }
          return seen;
        }"""
    with sound_devices() as (env, _):
        example, room = result_of("firefox", tmp_path / "web", script, env)
    print(example, room)
    assert "After the browser" in room[1]
    for problem, result in (example, room):
        assert problem == "" and re.search(r"delay of \d+\sms", result)
        assert int(re.search(r"After unecho echo (?:over )?(\d+) dB quieter", result)[1]) > 20


def test_headphones_are_told_that_there_is_no_echo():
    with (
        sound_devices("headphones") as (env, _),
        open_page("--use-fake-ui-for-media-stream", env=env, viewport=PHONE, color_scheme="dark") as page,
    ):
        page.click("#start")
        end_take(page)
        expect_problem(page, "Take headphones off")
        screenshot(page, "headphones")


def test_a_refused_mic_is_explained_and_the_button_works_again():
    with open_page("--use-fake-device-for-media-stream", "--deny-permission-prompts", viewport=PHONE) as page:
        page.click("#start")
        expect_problem(page, "refused. Allow it")
        expect(page.locator("#start")).to_be_focused()
        screenshot(page, "refused")


def start_take(page, mode):
    page.evaluate(f"room.mode = '{mode}'")
    page.click("#start")


def end_take(page):
    page.get_by_role("button", name="End the take").click(timeout=60_000)


def is_mic_closed(page):
    return page.evaluate("room.tracks.length && room.tracks.every((track) => track.readyState === 'ended')")


def test_a_take_can_be_ended_early_and_stays_whatever_follows(tmp_path):
    with open_page(mic="echo", viewport=PHONE) as page:
        page.click("#start")
        expect(page.locator("#status")).to_contain_text("Stay quiet")
        expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
        screenshot(page, "recording", full_page=False)
        end_take(page)
        expect(page.locator("#versions")).to_contain_text("dB quieter")
        first, rate = saved(page, "mic.wav", tmp_path)
        assert 2.9 < len(first) / rate < 12 and is_mic_closed(page)
        for mode, words in {"refused": "was refused", "muted": "only silence"}.items():
            start_take(page, mode)
            expect_problem(page, words)
            assert np.array_equal(saved(page, "mic.wav", tmp_path)[0], first)
        page.click("#example")
        expect_results(page, 2)
        page.select_option("#history", index=0)
        assert np.array_equal(saved(page, "mic.wav", tmp_path)[0], first)


def test_an_unanswered_prompt_locks_nothing_and_a_late_answer_records_nothing():
    with open_page(mic="unanswered") as page:
        page.click("#start")
        expect(page.locator("#status")).to_contain_text("Waiting for the microphone")
        assert page.locator(":disabled").count() == 0
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#start")).to_be_focused()
        page.evaluate("room.answer()")
        wait_until(page, "room.tracks.length")
        assert is_mic_closed(page) and page.inner_text("#status") == page.inner_text("#problem") == ""

        page.click("#start")
        expect(page.locator("#status")).to_contain_text("Waiting for the microphone")
        page.set_input_files("#mic-file", WEB / "page/example.mp3")
        page.set_input_files("#ref-file", WEB / "page/voice.mp3")
        expect_results(page, 1)


@pytest.mark.parametrize("fault", ["unplug", "silence"])
def test_a_mic_that_stops_in_mid_take_gives_a_message_and_no_figure(fault):
    with open_page(mic="echo") as page:
        page.click("#start")
        wait_until(page, "progress.value > 0.1")
        page.evaluate(f"room.{fault}()")
        expect_problem(page, "The microphone stopped")
        assert page.locator("#results").is_hidden() and is_mic_closed(page)


def test_a_mic_that_clips_and_hears_no_echo_gets_one_piece_of_advice():
    with open_page(mic="overloaded") as page:
        page.click("#start")
        end_take(page)
        expect_problem(page, "Turn the loudspeaker down")
        assert " up" not in page.inner_text("#problem")
