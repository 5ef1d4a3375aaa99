"""The page's example, player and files."""

import json
import re

import numpy as np
import pytest
import soundfile
import soxr
from platforms.web.room import DELAY_S, call_at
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

from unecho._decibels import ratio_db

RATE = 16_000
MARKUP = "<img src=x onerror=alert(1)>"


def written(path, samples, rate=RATE, **options):
    soundfile.write(path, samples, rate, **options)
    return path


@pytest.fixture
def pair(tmp_path):
    call = call_at(RATE)
    return written(tmp_path / "a.wav", call.mic), written(tmp_path / "b.wav", call.ref)


def choose(page, mic, ref):
    page.set_input_files("#mic-file", mic)
    page.set_input_files("#ref-file", ref)


def drop(page, *files):
    devtools, data = page.context.new_cdp_session(page), {"items": [], "files": list(map(str, files))}
    for kind in ("dragEnter", "dragOver", "drop"):
        devtools.send(
            "Input.dispatchDragEvent", {"type": kind, "x": 9, "y": 9, "data": data | {"dragOperationsMask": 1}}
        )


def test_one_press_plays_a_before_and_after_without_a_mic():
    with open_page(mic="absent") as page:
        screenshot(page, "arrival")
        page.click("#start")
        expect_problem(page, "Hear an example")
        page.click("#example")
        wait_until(page, "player.currentTime > 0.2 && !player.paused")
        expect(page.get_by_label("Before")).to_be_checked()
        before, rate = in_player(page)
        screenshot(page, "example")
        page.evaluate("player.currentTime = player.duration - 0.2")
        expect(page.get_by_label("After unecho")).to_be_checked()
        wait_until(page, "player.currentTime > 0.2 && player.currentTime < 5 && !player.paused")
        after, _ = in_player(page)
    assert ratio_db(before[: 4 * rate], after[: 4 * rate]) > 30
    assert ratio_db(before[5 * rate : 8 * rate], after[5 * rate : 8 * rate]) < 6, "the caller is as loud as the echo"


def test_one_player_switches_at_the_same_position(pair):
    with open_page() as page:
        choose(page, *pair)
        expect_results(page, 1)
        assert page.locator("audio").count() == 1
        wait_until(page, "player.readyState")
        page.evaluate("player.currentTime = 3")
        first = page.evaluate("player.src")
        page.get_by_label("After unecho").check()
        wait_until(page, f"player.src !== '{first}' && player.readyState > 1")
        assert page.evaluate("[player.currentTime, player.paused]") == [3, True]
        page.evaluate("player.play()")
        page.evaluate("[0, 1, 0].forEach((n) => document.getElementsByName('version')[n].click())")
        wait_until(page, f"player.src === '{first}' && player.readyState > 1 && !player.paused")
        assert 3 <= page.evaluate("player.currentTime") < 8


def test_on_a_phone_the_result_is_in_view_and_controls_fit_a_finger(pair):
    with open_page(viewport=PHONE, has_touch=True, is_mobile=True) as page:
        choose(page, *pair)
        for part in ("#results-title", "audio", "#versions", "#downloads"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
        screenshot(page, "phone-result", full_page=False)
        screenshot(page, "phone")
        controls = page.locator("button:visible, [type=file], select, a, #versions label").all()
        assert len(controls) > 10 and min(control.bounding_box()["height"] for control in controls) >= 44


def test_a_saved_result_has_the_mics_rate_and_the_page_says_how_much_echo_went(pair, tmp_path):
    call = call_at(RATE)
    with open_page() as page:
        choose(page, *pair)
        expect(page.locator("#versions")).to_contain_text(re.compile(r"After unecho echo (over )?[3-6]\d dB quieter"))
        clean, rate = saved(page, "clean.wav", tmp_path)
        assert (rate, len(clean)) == (RATE, len(call.mic))
        assert call.echo_removed_db(clean) > 30 and call.talker_stoi(clean) > 0.9

        kinds = [(8000, "WAV", "ULAW"), (96_000, "WAVEX", "PCM_24"), (22_050, "FLAC", None), (44_100, "OGG", "VORBIS")]
        kinds += [(16_000, "OGG", "OPUS"), (8000, "MP3", None), (24_000, "MP3", None), (44_100, "MP3", None)]
        for rate, kind, subtype in kinds:
            page.set_input_files(
                "#mic-file", written(tmp_path / f"{rate}{kind}", call.mic, rate, format=kind, subtype=subtype)
            )
            rate_of = "async (input) => (await import('./page/rate.js')).rateOf(input.files[0])"
            assert page.locator("#mic-file").evaluate(rate_of) == rate, kind


def cpu_time_s(page):
    """Of its whole process, with the workers."""
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable")
    return {each["name"]: each["value"] for each in devtools.send("Performance.getMetrics")["metrics"]}["ProcessTime"]


def test_a_ten_minute_pair_shows_progress_and_can_be_cancelled_while_the_page_responds(tmp_path):
    """The page's thread is judged by its own CPU time, which a busy machine does not stretch."""
    call = call_at(48_000)
    files = [
        written(tmp_path / f"{n}.wav", np.resize(x, 600 * 48_000), 48_000) for n, x in enumerate((call.mic, call.ref))
    ]
    with open_page() as page:
        choose(page, *files)
        wait_until(page, "progress.value > 0.01")
        screenshot(page, "cleaning")
        with page.workers[0].expect_event("close", timeout=20_000):
            page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#progress")).to_be_hidden()
        assert page.locator("#results").is_hidden() and page.inner_text("#problem") == ""

        started_s = cpu_time_s(page)
        page.context.browser.start_tracing(page=page, categories=["toplevel"])
        page.click("#clean")
        expect(page.locator("#versions")).to_contain_text("dB quieter", timeout=600_000)
        work_s = cpu_time_s(page) - started_s
        events = json.loads(page.context.browser.stop_tracing())["traceEvents"]
        wait_until(page, "player.duration === 600")
    threads = {
        (event["pid"], event["tid"]) for event in events if event.get("args", {}).get("name") == "CrRendererMain"
    }
    tasks_s = [event.get("tdur", 0) / 1e6 for event in events if (event["pid"], event["tid"]) in threads]
    print(f"the page's longest task took {1000 * max(tasks_s):.0f} ms of CPU time, and all the work {work_s:.0f} s")
    assert 0 < max(tasks_s) < work_s / 30


def test_files_that_cannot_be_cleaned_are_explained_in_a_visitors_words(pair, tmp_path):
    (mic, ref), empty, text = pair, tmp_path / "empty.wav", tmp_path / f"{MARKUP}.txt"
    silent = written(tmp_path / "silent.wav", np.zeros(RATE))
    empty.touch()
    text.write_text("no sound")
    cases = [(empty, ref, "“empty.wav” is empty"), (mic, text, f"no sound in “{text.name}”")]
    cases += [(mic, silent, "The reference is silent"), (silent, ref, "mic’s file is silent")]  # noqa: RUF001
    cases += [(mic, mic, "the same recording"), (ref, mic, "press “Swap them”")]
    with open_page(viewport=PHONE) as page:
        for *files, words in cases:
            choose(page, *files)
            page.click("#clean")
            expect_problem(page, words)
            assert ("wap" in page.inner_text("#problem")) == ("Swap" in words)
        screenshot(page, "swapped", full_page=False)
        assert page.locator("img").count() == 0 and page.locator("#results").is_hidden()
        page.click("#swap")
        expect_results(page, 1)


@pytest.mark.parametrize("part", ["unecho.wasm", "worker.js", "voice.mp3"])
def test_a_failed_download_is_explained_and_can_be_tried_again(part):
    with open_page(mic="echo") as page:
        page.context.route(f"**/{part}", lambda route: route.abort())
        for button in ["#example"] if part == "worker.js" else ["#example", "#start"]:
            page.click(button)
            expect_problem(page, "did not download. Check your connection")
        assert page.evaluate("room.tracks.length") == 0, "the mic was asked for in vain"
        page.context.unroute_all()
        page.click("#example")
        expect_results(page, 1)


def test_replacing_one_file_waits_for_the_other_or_for_a_press(pair, tmp_path):
    call = call_at(RATE)
    mic, ref = written(tmp_path / "mic2.wav", call.mic), written(tmp_path / "ref2.wav", call.ref)
    with open_page() as page:
        choose(page, *pair)
        expect_results(page, 1)
        page.set_input_files("#mic-file", mic)
        expect(page.locator("#status")).to_contain_text("replace the reference")
        page.set_input_files("#ref-file", ref)
        expect_results(page, 2)
        drop(page, pair[0])
        expect(page.locator("#status")).to_contain_text("replace the reference")
        page.click("#clean")
        expect_results(page, 3)
        names = [re.findall("“(.*?)”", title) for title in page.locator("#history option").all_inner_texts()]
    assert names == [["a.wav", "b.wav"], ["mic2.wav", "ref2.wav"], ["a.wav", "ref2.wav"]]


def test_dropped_files_are_cleaned_and_their_names_stay_text(tmp_path):
    call = call_at(RATE)
    mic = written(tmp_path / f"{MARKUP}{'_' * 60}mic.flac", call.mic)
    stereo = soxr.resample(call.ref, RATE, 44_100)[:, None] * [1, 0.5]
    with open_page(viewport={"width": 320, "height": 640}) as page:
        drop(page, written(tmp_path / "b.wav", stereo, 44_100), mic)
        expect(page.locator("#history")).to_contain_text(f"Mic “{mic.name}”")
        delay_ms = int(re.search(r"delay of (\d+)\sms", page.inner_text("#summary"))[1])
        assert delay_ms == pytest.approx(1000 * DELAY_S, abs=5) and page.locator("img").count() == 0

        drop(page, mic, written(tmp_path / "c.wav", np.pad(stereo, ((20 * 44_100, 0), (0, 0))), 44_100))
        expect(page.locator("#summary")).to_contain_text(re.compile(r"reference.s recording started about 19.9\ss"))
        clean, _ = saved(page, "clean.wav", tmp_path)
    assert call.echo_removed_db(clean) > 30 and call.talker_stoi(clean) > 0.9
