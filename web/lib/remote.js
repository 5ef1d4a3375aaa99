// Playing a call's remote stream in Web Audio.

/** Plays the stream's audio tracks, those that join it later too, until the function that it returns is called.
 * @param {AudioNode} loudspeaker @param {MediaStream} stream */
export function playThrough(loudspeaker, stream) {
  const context = /** @type {AudioContext} */ (loudspeaker.context);
  /** @type {Map<MediaStreamTrack, { element: HTMLAudioElement, source: AudioNode }>} */
  const players = new Map();
  const stopped = new AbortController();
  const { signal } = stopped;

  function update() {
    const isOver = signal.aborted || context.state === "closed";
    const tracks = isOver ? [] : stream.getAudioTracks().filter((track) => track.readyState === "live");
    for (const [track, { element, source }] of players) {
      if (tracks.includes(track)) continue;
      element.srcObject = null;
      source.disconnect();
      players.delete(track);
    }
    for (const track of tracks.filter((track) => !players.has(track))) {
      const alone = new MediaStream([track]); // A source takes only one track of its stream.
      // Chromium gives Web Audio only zeros of a remote track that no element plays.
      const element = Object.assign(new Audio(), { srcObject: alone, muted: true });
      const source = context.createMediaStreamSource(alone);
      source.connect(loudspeaker);
      players.set(track, { element, source });
      track.addEventListener("ended", update, { signal });
    }
    // A browser that has had no click yet refuses. It then holds the context back too, whose start comes here again.
    for (const { element } of players.values()) element.play().catch(() => {});
  }

  stream.addEventListener("addtrack", update, { signal });
  stream.addEventListener("removetrack", update, { signal });
  context.addEventListener("statechange", update, { signal });
  update();
  return () => {
    stopped.abort();
    update();
  };
}
