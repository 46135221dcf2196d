// Runs on the audio thread, and hands the microphone's samples to the page.

const SAMPLES = 512; // a message

class Capture extends AudioWorkletProcessor {
  block = new Float32Array(SAMPLES);
  filled = 0;

  process([[samples]]) {
    for (const sample of samples ?? []) {
      this.block[this.filled++] = sample;
      if (this.filled === SAMPLES) {
        this.port.postMessage(this.block);
        this.filled = 0;
      }
    }
    return true;
  }
}

registerProcessor("capture", Capture);
