"""The manual's recipes, with the node on a live mic: for a player, and for a call between two peer connections."""

import re
import shutil

import pytest
from platforms.web.browsers import BROWSERS, result_of
from platforms.web.devices import sound_devices
from platforms.web.offline import PLAIN_IMPORT
from platforms.web.package import HERE, WEB, user_project

SETUP = (
    PLAIN_IMPORT
    + """
    const { EchoCancellerNode, RAW_MIC } = unecho;
    const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const warnings = [];
    console.warn = (message) => warnings.push(message);
    async function energiesOf(context, sources, seconds) {
      const analysers = sources.map((source) =>
        (source.connect ? source : context.createMediaStreamSource(source)).connect(new AnalyserNode(context, SIZE)));
      const energies = sources.map(() => 0), samples = new Float32Array(SIZE.fftSize);
      for (let n = 0; n < seconds / 0.3; n++) {
        await sleep(300);
        analysers.forEach((analyser, i) => {
          analyser.getFloatTimeDomainData(samples);
          energies[i] += samples.reduce((sum, x) => sum + x * x, 0);
        });
      }
      return energies;
    }
    const SIZE = { fftSize: 16384 };"""
)
# The far side speaks the page's voice. It has no STUN or TURN server, and only loopback candidates are passed on.
PEERS = """
    const [peer, far] = [new RTCPeerConnection(), new RTCPeerConnection()];
    const farContext = new AudioContext(), farMic = farContext.createMediaStreamDestination();
    const buffer = await farContext.decodeAudioData(await (await fetch("voice.mp3")).arrayBuffer());
    const voice = new AudioBufferSourceNode(farContext, { buffer, loop: true });
    voice.connect(farMic);
    const camera = document.createElement("canvas");
    camera.getContext("2d");
    farMic.stream.addTrack(camera.captureStream().getTracks()[0]);
    for (const track of farMic.stream.getTracks().reverse()) far.addTrack(track, farMic.stream);
    const farEar = Object.assign(new Audio(), { muted: true, autoplay: true });
    far.ontrack = ({ track }) => (farEar.srcObject = new MediaStream([track]));
    async function call() {
      const described = Promise.withResolvers();
      for (const [from, to] of [[peer, far], [far, peer]])
        from.onicecandidate = async ({ candidate }) => {
          await described.promise;
          if (candidate?.candidate.includes(" 127.0.0.1 ")) await to.addIceCandidate(candidate);
        };
      for (const [from, to, create] of [[far, peer, "createOffer"], [peer, far, "createAnswer"]]) {
        const description = await from[create]();
        await from.setLocalDescription(description);
        await to.setRemoteDescription(description);
      }
      described.resolve();
      while (peer.connectionState !== "connected") await sleep(50);
      voice.start();
    }"""


def recipe(start):
    return re.search(f"\n({re.escape(start)}.*?)```", (WEB.parent / "docs/browser.md").read_text(), re.S)[1]


def live(browser, script):
    shutil.copy(WEB / "page/voice.mp3", user_project())
    with sound_devices() as (env, _):
        result = result_of(browser, user_project(), f"{SETUP} async function main() {{ {script} }}", env)
    print(result)
    return result


@pytest.mark.parametrize("browser", BROWSERS)
def test_the_manuals_five_lines_give_a_clean_stream_and_other_mics_a_warning(browser):
    five_lines = recipe("const context")
    assert len(five_lines.splitlines()) <= 5
    script = f"""
        const audioElement = new Audio("voice.mp3");
        {five_lines}
        await audioElement.play();
        const energies = await energiesOf(context, [mic, cleanStream], 6);
        const result = {{ energies, stats: aec.stats, early: [...warnings], warnings }};
        aec.reset();
        audioElement.pause();
        await sleep(500);
        result.afterReset = aec.stats;
        mic.getTracks()[0].stop();
        result.isSameStream = aec.clean(await navigator.mediaDevices.getUserMedia({{ audio: true }})) === cleanStream;
        await sleep(1500);
        aec.close();
        return {{ ...result, track: cleanStream.getTracks()[0].readyState }};"""
    result = live(browser, script)
    assert 0 < 100 * result["energies"][1] < result["energies"][0]
    assert result["stats"]["echoDetected"] and result["afterReset"]["delayMs"] is None
    assert (result["early"], result["isSameStream"], result["track"]) == ([], True, "ended")
    assert len(result["warnings"]) == 1
    assert "echoCancellation, noiseSuppression, autoGainControl" in result["warnings"][0]


def with_mic():
    return "\n".join(recipe("const context").splitlines()[:4])


@pytest.mark.parametrize(("browser", "mic"), [("chromium", "stand-in"), ("chromium", "device"), ("firefox", "device")])
def test_the_far_side_of_a_call_is_played_once_and_does_not_hear_itself(browser, mic):
    script = f"""{PEERS}
        {(HERE / "stand_in.js").read_text() if mic == "stand-in" else ""}
        {with_mic()}
        {recipe("peer.addTrack")}
        let remote;
        peer.addEventListener("track", ({{ streams }}) => ([remote] = streams));
        await call();
        const [spoken, played, heard, returned] = await energiesOf(
          context, [farMic.stream, aec.loudspeaker, mic, farEar.srcObject], 9);
        const {{ echoDetected }} = aec.stats;
        aec.play(remote)();
        await sleep(500);
        const [afterStop] = await energiesOf(context, [aec.loudspeaker], 0.6);
        // What the person says must reach the far side, or silence would pass.
        context.createMediaStreamSource(farMic.stream).connect(aec);
        await sleep(1500);
        const [said, received] = await energiesOf(context, [farMic.stream, farEar.srcObject], 3);
        return {{ spoken, played, heard, returned, echoDetected, afterStop, said, received, warnings }};"""
    result = live(browser, script)
    assert 0.4 < result["played"] / result["spoken"] < 1.5 and result["afterStop"] == 0
    assert result["echoDetected"] and 100 * result["returned"] < result["heard"]
    assert result["received"] > 0.3 * result["said"] > 0 and result["warnings"] == []


def test_a_call_that_is_played_past_the_node_gives_one_warning_and_a_quiet_room_none():
    script = f"""{PEERS}
        {with_mic()}
        await sleep(10000);
        const early = [...warnings], element = new Audio();
        peer.ontrack = ({{ streams }}) => Object.assign(element, {{ srcObject: streams[0], autoplay: true }});
        await call();
        for (let n = 0; n < 30 && !warnings.length; n++) await sleep(1000);
        await sleep(2000);
        return [early, warnings];"""
    early, warnings = live("chromium", script)
    assert early == [] and len(warnings) == 1 and "play(stream)" in warnings[0]
