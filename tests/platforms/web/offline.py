"""The simulated call through the node, in an OfflineAudioContext."""

from platforms.web.room import call_at

RATE = 48_000
# Sends the files `mic` and `ref` through a node, with each of the gains as a channel.
RENDER = """
    async function render(settings = {}, gains = { mic: [1], ref: [1] }, adjust = () => {}) {
      const load = async (name) => new Float32Array(await (await fetch(name)).arrayBuffer());
      const signals = { mic: await load("mic"), ref: await load("ref") };
      const channels = settings.combineMics ? 1 : (settings.micChannels ?? 1);
      const context = new OfflineAudioContext(channels, signals.mic.length, 48000);
      const node = await unecho.EchoCancellerNode.create(context, settings);
      await adjust(node);
      const before = { ...node.stats, latency: node.latencySamples };
      ["mic", "ref"].forEach((name, input) => {
        const buffer = context.createBuffer(gains[name].length, signals[name].length, 48000);
        gains[name].forEach((gain, c) => buffer.copyToChannel(signals[name].map((x) => gain * x), c));
        const source = new AudioBufferSourceNode(context, { buffer });
        source.connect(node, 0, input);
        source.start();
      });
      node.disconnect();
      node.connect(context.destination);
      const rendered = await context.startRendering();
      await new Promise((resolve) => setTimeout(resolve, 200));
      return { before, after: node.stats, output: [...rendered.getChannelData(rendered.numberOfChannels - 1)] };
    }"""
PLAIN_IMPORT = 'import * as unecho from "./node_modules/unecho/lib/index.js";'


def with_call(folder):
    call = call_at(RATE)
    call.mic.tofile(folder / "mic")
    call.ref.tofile(folder / "ref")
    return call
