"""The page, and the node on a live mic. Screenshots are left in `build/platforms/screenshots`."""

import io
import re
import shutil
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
import soxr
from platforms.builds import FOLDER, output_of
from platforms.web.browsers import BROWSERS, chromium, result_of, serving
from platforms.web.devices import RATE, sound_devices
from platforms.web.offline import PLAIN_IMPORT
from platforms.web.package import WEB, tarball, user_project
from platforms.web.room import DELAY_S, call_at, spoken
from playwright.sync_api import expect
from pystoi import stoi
from scipy.signal import fftconvolve

from unecho._decibels import ratio_db

PHONE = {"width": 320, "height": 640}
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=40_000)


@contextmanager
def open_page(*flags, env=None, **options):
    """Fails on a script's error, a request to another host, or a page that is wider than its window."""
    tarball()  # builds
    with serving(WEB) as server, chromium(*flags, env=env) as browser:
        page = browser.new_page(**options)
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda r: (r.method == "GET" and server.url in r.url) or faults.append(r.url))
        page.goto(server.url)
        yield page
        assert not faults
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def screenshot(page, name):
    page.screenshot(path=FOLDER / "screenshots" / f"{name}.png", full_page=True)


def saved(page, name, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).press("Enter")
    download.value.save_as(folder / name)
    return at_rate(folder / name)


def at_rate(file):
    return soxr.resample(*soundfile.read(file), RATE)


def start_of(part, recording):
    return np.argmax(fftconvolve(recording, part[::-1], "valid"))


def stoi_of(person, recording):
    start = start_of(person, recording)
    return stoi(person, recording[start : start + len(person)], RATE)


def test_a_room_by_keyboard_alone_gives_a_pair_that_the_command_takes(tmp_path):
    person = spoken("near_interruption", 4, RATE)
    with sound_devices() as (env, play), open_page("--use-fake-ui-for-media-stream", env=env) as page:
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.wait_for_function("() => document.querySelector('#status').textContent.includes('talk')", polling=100)
        play(person)
        expect(page.locator("#results-title")).to_be_focused()
        page.keyboard.press("Tab")
        expect(page.get_by_label("Before: the mic", exact=True)).to_be_focused()
        screenshot(page, "room")
        print(page.inner_text("#results"))
        assert re.search(r"delay of \d+\sms", page.inner_text("#summary"))
        assert page.inner_text("#problems") == "" and page.locator("audio").count() == 3
        mic, _, clean = (saved(page, name, tmp_path) for name in ("mic.wav", "ref.wav", "clean.wav"))
        read = "async (audio) => [...new Uint8Array(await (await fetch(audio.src)).arrayBuffer())].join()"
        browsers_own = at_rate(io.BytesIO(bytes(map(int, page.locator("audio").last.evaluate(read).split(",")))))
    output_of(sys.executable, "-m", "unecho", "cancel", "mic.wav", "ref.wav", "-o", "again.wav", cwd=tmp_path)
    takes = {"unecho": clean, "the command": at_rate(tmp_path / "again.wav"), "Chromium's own": browsers_own}
    removed_db = {name: ratio_db(mic[: 6 * RATE], take[: 6 * RATE]) for name, take in takes.items()}
    assert min(removed_db["unecho"], removed_db["the command"]) > 20
    spacings = np.diff([start_of(second, mic) for second in person.reshape(-1, RATE)])
    if np.abs(spacings - RATE).max() > 2:
        pytest.skip("all else passed, but STOI needs a whole take, and this busy machine's devices dropped audio")
    before, after = stoi_of(person, mic), {name: stoi_of(person, take) for name, take in takes.items()}
    for name in takes:
        print(f"{name}: echo {removed_db[name]:.0f} dB quieter, STOI from {before:.2f} to {after[name]:.2f}")
    assert min(after["unecho"], after["the command"]) > max(before, 0.9)


def test_the_room_in_firefox(tmp_path):
    tarball()
    shutil.copytree(WEB, tmp_path / "web", ignore=shutil.ignore_patterns("node_modules"))
    script = """
        async function main() {
          const frame = Object.assign(document.createElement("iframe"), { src: "index.html" });
          await new Promise((resolve) => document.body.append(Object.assign(frame, { onload: resolve })));
          const find = (selector) => frame.contentDocument.querySelector(selector);
          find("#start").click();
          while (find("#controls").disabled) await new Promise((resolve) => setTimeout(resolve, 200));
          return [find("#problems").textContent, find("#results").innerText];
        }"""
    with sound_devices() as (env, _):
        problems, results = result_of("firefox", tmp_path / "web", script, env)
    print(results)
    assert problems == "" and "browser" in results and re.search(r"delay of \d+\sms", results)
    assert int(re.search(r"After unecho (?:over )?(\d+) dB quieter", results)[1]) > 20


def test_headphones_are_told_that_there_is_no_echo():
    with (
        sound_devices("headphones") as (env, _),
        open_page("--use-fake-ui-for-media-stream", env=env, viewport=PHONE, color_scheme="dark") as page,
    ):
        page.click("#start")
        expect(page.get_by_role("alert")).to_contain_text("Take headphones off")
        expect(page.get_by_role("alert")).to_be_in_viewport()
        screenshot(page, "headphones")


def test_a_refused_mic_is_explained_and_the_button_works_again():
    with open_page("--use-fake-device-for-media-stream", "--deny-permission-prompts", viewport=PHONE) as page:
        page.click("#start")
        expect(page.get_by_role("alert")).to_contain_text("refused. Allow it")
        expect(page.locator("#start")).to_be_focused()
        screenshot(page, "refused")


def test_dropped_files_are_cleaned_and_their_names_stay_text(tmp_path):
    call = call_at(16_000)
    mic, ref, text = tmp_path / f"{MARKUP}{'_' * 60}mic.flac", tmp_path / "b.wav", tmp_path / f"{MARKUP}.txt"
    soundfile.write(mic, call.mic, 16_000)
    soundfile.write(ref, soxr.resample(call.ref, 16_000, 44_100)[:, None] * [1, 0.5], 44_100)
    text.write_text("no sound")
    with open_page(viewport=PHONE) as page:
        devtools, data = page.context.new_cdp_session(page), {"items": [], "files": [str(ref), str(mic)]}
        for kind in ("dragEnter", "dragOver", "drop"):
            event = {"type": kind, "x": 50, "y": 50, "data": data | {"dragOperationsMask": 1}}
            devtools.send("Input.dispatchDragEvent", event)
        expect(page.locator("#summary")).to_contain_text(f"The mic is “{mic.name}”")
        delay_ms = int(re.search(r"delay of (\d+)\sms", page.inner_text("#summary"))[1])
        assert delay_ms == pytest.approx(1000 * DELAY_S, abs=5)
        screenshot(page, "files")
        clean = soxr.resample(saved(page, "clean.wav", tmp_path), RATE, 16_000)
        assert call.echo_removed_db(clean) > 30 and call.talker_stoi(clean) > 0.9

        page.click("#swap")
        expect(page.get_by_role("alert")).to_contain_text("swapped")
        page.set_input_files("#ref-file", text)
        expect(page.get_by_role("alert")).to_contain_text(f"cannot read “{text.name}”")
        assert page.locator("img").count() == 0 and page.locator("#results").is_hidden()


@pytest.mark.parametrize("browser", BROWSERS)
def test_the_manuals_five_lines_give_a_clean_stream_and_other_mics_a_warning(browser):
    manual = (WEB.parent / "docs/browser.md").read_text()
    five_lines = re.search(r"\n(const context.*?)```", manual, re.S)[1]
    assert len(five_lines.splitlines()) <= 5
    script = f"""{PLAIN_IMPORT}
        const {{ EchoCancellerNode, RAW_MIC }} = unecho;
        const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
        async function main() {{
          const warnings = [];
          console.warn = (message) => warnings.push(message);
          const audioElement = new Audio("voice.ogg");
          {five_lines}
          const analysers = [mic, cleanStream].map((stream) =>
            context.createMediaStreamSource(stream).connect(new AnalyserNode(context, {{ fftSize: 16384 }})));
          await audioElement.play();
          const energies = [0, 0], samples = new Float32Array(16384);
          for (let n = 0; n < 20; n++) {{
            await sleep(300);
            analysers.forEach((analyser, i) => {{
              analyser.getFloatTimeDomainData(samples);
              energies[i] += samples.reduce((sum, x) => sum + x * x, 0);
            }});
          }}
          const result = {{ energies, stats: aec.stats, early: [...warnings], warnings }};
          aec.reset();
          audioElement.pause();
          await sleep(500);
          result.afterReset = aec.stats;
          mic.getTracks()[0].stop();
          result.isSameStream = aec.clean(await navigator.mediaDevices.getUserMedia({{ audio: true }})) === cleanStream;
          await sleep(1500);
          aec.close();
          return {{ ...result, track: cleanStream.getTracks()[0].readyState }};
        }}"""
    shutil.copy(WEB / "page/voice.ogg", user_project())
    with sound_devices() as (env, _):
        result = result_of(browser, user_project(), script, env)
    print(result)
    assert 0 < 100 * result["energies"][1] < result["energies"][0]
    assert result["stats"]["echoDetected"] and result["afterReset"]["delayMs"] is None
    assert (result["early"], result["isSameStream"], result["track"]) == ([], True, "ended")
    assert len(result["warnings"]) == 1
    assert "echoCancellation, noiseSuppression, autoGainControl" in result["warnings"][0]
