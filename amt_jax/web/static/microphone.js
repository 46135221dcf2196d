// Streams the microphone to the server, and gathers the notes that come back.

// A browser's voice processing takes held notes for noise.
const UNPROCESSED = {
  echoCancellation: false,
  noiseSuppression: false,
  autoGainControl: false,
  channelCount: 1,
  latency: 0, // as low as the device allows
};
const REMEMBERED_SECONDS = 300;

export class Microphone {
  rows = []; // a note that still sounds has no end yet
  seconds = 0;

  // Resolves to the transcription once `stop` has been called.
  async listen(onReady) {
    const stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch(() => {
      throw new Error("No microphone can be used; connect one, and let this page use it.");
    });
    const context = new AudioContext();
    try {
      await context.audioWorklet.addModule("capture.js");
      return await this.converse(context, stream, onReady);
    } finally {
      for (const track of stream.getTracks()) track.stop();
      context.close();
    }
  }

  converse(context, stream, onReady) {
    const socket = new WebSocket(`ws://${location.host}/api/live?rate=${context.sampleRate}`);
    const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
    const capture = new AudioWorkletNode(context, "capture", mono);
    capture.port.onmessage = ({ data }) => {
      this.seconds += data.length / context.sampleRate;
      socket.send(data);
    };
    this.stop = () => {
      capture.port.onmessage = null;
      socket.send("stop");
    };
    return new Promise((resolve, reject) => {
      socket.onclose = () => reject(new Error("The server does not answer; start amt-jax serve again."));
      socket.onmessage = ({ data }) => {
        for (const event of JSON.parse(data)) {
          if (event.type === "ready") {
            context.createMediaStreamSource(stream).connect(capture);
            onReady();
          } else if (event.type === "done") resolve(event);
          else if (event.type === "error") reject(new Error(event.error));
          else this.hear(event);
        }
      };
    });
  }

  hear({ type, time, pitch, velocity }) {
    if (type === "note_on") this.rows.push([time, Infinity, pitch, velocity]);
    else this.rows.findLast((row) => row[2] === pitch)[1] = time;
    this.rows = this.rows.filter((row) => row[1] > time - REMEMBERED_SECONDS);
  }

  // In order of onset, with those that still sound reaching just past the present.
  get notes() {
    const rows = this.rows.map(([onset, offset, ...rest]) => [
      onset,
      Math.min(offset, this.seconds + 0.01),
      ...rest,
    ]);
    return rows.sort((a, b) => a[0] - b[0]);
  }
}
