"""The AudioWorkletNode, from the packed package: in both browsers' OfflineAudioContext, under Vite, and from a file."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
from platforms.builds import output_of
from platforms.web.browsers import BROWSERS, chromium, result_of
from platforms.web.offline import PLAIN_IMPORT, RATE, RENDER, with_call
from platforms.web.package import WEB, assert_same, in_node, install_in, user_project
from platforms.web.room import DELAY_S, call_at

import unecho


@pytest.mark.parametrize("browser", BROWSERS)
def test_a_rooms_echo_goes_and_the_talker_stays(browser):
    call = with_call(user_project())
    result = result_of(browser, user_project(), f"{PLAIN_IMPORT}{RENDER} const main = render;")
    aec = unecho.EchoCanceller(RATE)
    output, expected = np.array(result["output"]), aec.process(call.mic, call.ref)
    assert_same(output, expected)
    assert (result["before"]["latency"], result["before"]["delayMs"]) == (aec.latency_samples, None)
    assert result["after"]["delayMs"] == pytest.approx(1000 * DELAY_S, abs=5)
    assert result["after"]["echoDetected"] and result["after"]["refLateMs"] is None

    output, expected = output[aec.latency_samples :], expected[aec.latency_samples :]
    removed_db, (ours, pythons, mics) = (
        call.echo_removed_db(output),
        map(call.talker_stoi, (output, expected, call.mic)),
    )
    print(f"{browser}: echo {removed_db:.1f} dB quieter; STOI {ours:.4f}, Python's {pythons:.4f}, the mic's {mics:.4f}")
    assert removed_db > 30
    assert abs(ours - pythons) < 0.02 and ours > mics


def test_channels_are_mixed_down_kept_or_copied():
    call = with_call(user_project())
    script = f"""{PLAIN_IMPORT}{RENDER}
        const main = async () => [
          await render({{}}, {{ mic: [1.5, 0.5], ref: [2, 0] }}),
          await render({{ micChannels: 2 }}, {{ mic: [1, -0.5], ref: [1] }}),
          await render({{ micChannels: 2, refChannels: 2 }}, {{ mic: [1], ref: [0, 1] }})];"""
    results = result_of("chromium", user_project(), script)
    for result, (mic_gain, ref_gains) in zip(results, [(1, [1]), (-0.5, [1]), (1, [0, 1])], strict=True):
        expected = unecho.EchoCanceller(RATE).process(mic_gain * call.mic, call.ref[:, None] * ref_gains)
        assert_same(np.array(result["output"]), expected)


def test_combined_mics_leave_the_node_as_one_channel():
    call = with_call(user_project())
    script = f"""{PLAIN_IMPORT}{RENDER}
        const main = () => render({{ micChannels: 3, combineMics: true }}, {{ mic: [0, 1, -0.5], ref: [1] }});"""
    expected = unecho.EchoCanceller(RATE, combine_mics=True).process(call.mic[:, None] * [0, 1, -0.5], call.ref)
    assert_same(np.array(result_of("chromium", user_project(), script)["output"]), expected)


def test_the_nodes_strength_can_be_set_and_stays_through_a_reset():
    call = with_call(user_project())
    script = f"""{PLAIN_IMPORT}{RENDER}
        const main = () => render({{ strength: 0 }}, undefined, async (node) => {{
          node.strength = 1;
          node.reset();
          await new Promise((resolve) => setTimeout(resolve, 2000));
        }});"""
    output = np.array(result_of("chromium", user_project(), script)["output"])
    assert_same(output, unecho.EchoCanceller(RATE, strength=1).process(call.mic, call.ref))


@pytest.mark.parametrize("flags", [[], ["--no-opt", "--no-sparkplug"]], ids=["optimised", "interpreted"])
def test_the_processor_allocates_nothing(flags):
    """In Node, which has Chromium's JavaScript engine and can read its heap."""
    script = """
        import { getHeapStatistics } from "node:v8";
        const { Engine, compiledModule } = await import("./node_modules/unecho/lib/engine.js");
        const { checkedSettings } = await import("./node_modules/unecho/lib/checks.js");
        let Processor;
        globalThis.AudioWorkletProcessor = class { port = {}; };
        globalThis.registerProcessor = (_, given) => (Processor = given);
        await import("./node_modules/unecho/lib/worklet.js");
        const { modelName, createArguments } = await Engine.create(checkedSettings(48000, {}), 0);
        const module = await compiledModule();
        const processorOptions = { module, modelName, createArguments, blockSamples: 128 };
        Object.assign(processorOptions, { micChannels: 1, refChannels: 1 });
        const processor = new Processor({ processorOptions });
        const block = (signal, n) => [signal.subarray(128 * n, 128 * n + 128)];
        const inputs = Array.from({ length: mic.length / 128 }, (_, n) => [block(mic, n), block(ref, n)]);
        const outputs = [[new Float32Array(128)], [new Float32Array(128)]];
        function heapGrowth(from, to) {
          const before = getHeapStatistics().used_heap_size;
          for (let n = from; n < to; n++) processor.process(inputs[n], outputs);
          return getHeapStatistics().used_heap_size - before;
        }
        const growth = Array.from({ length: 21 }, (_, n) => heapGrowth(250 * n, 250 * n + 250) - heapGrowth(0, 0));
        console.log(JSON.stringify([growth, processor.state.planes[0].length]));"""
    call = call_at(RATE)
    growth_bytes, view_length = in_node(script, *flags, mic=call.mic, ref=call.ref)[1]
    assert np.median(growth_bytes) == 0, "only compiling may take some"
    assert view_length == 128, "growing the engine's memory would have emptied the view"


@pytest.mark.parametrize("command", ["dev", "preview"])
def test_under_vite(command, tmp_path_factory):
    folder = install_in(tmp_path_factory.getbasetemp() / "vite", "vite@8")
    (folder / "public").mkdir(exist_ok=True)
    call = with_call(folder / "public")
    policy = re.search(r"`(default-src .*?)`", (WEB.parent / "docs/browser.md").read_text())[1]
    meta = f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    (folder / "index.html").write_text(f'{meta}<script type="module" src="main.js"></script>')
    (folder / "main.js").write_text(f'import * as unecho from "unecho"; {RENDER} window.result = render();')
    vite = folder / "node_modules/.bin/vite"
    if command == "preview":
        assert "externalized" not in output_of("sh", "-c", f"{vite} build 2>&1", cwd=folder)
    arguments = [vite, command, "--host", "127.0.0.1"]
    with subprocess.Popen(
        arguments, cwd=folder, env=os.environ | {"NO_COLOR": "1"}, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            url = next(line.split()[-1] for line in server.stdout if "Local" in line)
            with chromium() as browser:
                page = browser.new_page()
                page.goto(url)
                output = page.evaluate("window.result.then(({ output }) => JSON.stringify(output))")
        finally:
            server.terminate()
    assert_same(np.array(json.loads(output)), unecho.EchoCanceller(RATE).process(call.mic, call.ref))


@pytest.mark.parametrize("process", ["undefined", '{ type: "renderer", versions: { node: "22.0.0" } }'])
def test_from_a_file_as_in_electron(process):
    """The flag gives a `file:` page Electron's access. With Node integration, such a page also has a `process`."""
    call, path = with_call(user_project()), user_project() / "file.html"
    path.write_text(f'<script type="module">{PLAIN_IMPORT}{RENDER} window.render = render;</script>')
    with chromium("--allow-file-access-from-files") as browser:
        page = browser.new_page()
        page.goto(path.as_uri())
        page.evaluate(f"window.process = {process}")
        output = page.evaluate("render().then(({ output }) => JSON.stringify(output))")
    assert_same(np.array(json.loads(output)), unecho.EchoCanceller(RATE).process(call.mic, call.ref))
