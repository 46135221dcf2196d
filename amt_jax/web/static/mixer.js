// Sends the recording and the notes to the ears, and keeps the notes as loud as the recording.

// The level and the side of the recording, and then of the notes.
const MIXES = {
  recording: [
    [1, 0],
    [0, 0],
  ],
  notes: [
    [0, 0],
    [1, 0],
  ],
  both: [
    [1, -1],
    [1, 1],
  ],
};
const USUAL_GAIN = 0.25; // of the notes, until the recording has been heard
const GAIN_ALONE = 0.6;
const [LEAST_GAIN, MOST_GAIN] = [0.005, 4];
const SILENT_ENERGY = 1e-3;

export class Mixer {
  constructor(context) {
    this.context = context;
    const mono = { channelCount: 1, channelCountMode: "explicit" };
    [this.recording, this.notes] = [0, 1].map(() => new AnalyserNode(context, mono));
    this.channels = [0, 1].map(() => ({
      level: new GainNode(context, mono),
      side: new StereoPannerNode(context),
    }));
    for (const { level, side } of this.channels) level.connect(side).connect(context.destination);
    this.balance = new GainNode(context);
    const limiter = new DynamicsCompressorNode(context, { threshold: -2, knee: 0, ratio: 20, attack: 0 });
    this.recording.connect(this.channels[0].level);
    this.notes.connect(this.balance).connect(limiter).connect(this.channels[1].level);
  }

  set(mix) {
    this.channels.forEach(({ level, side }, index) => {
      [level.gain.value, side.pan.value] = MIXES[mix][index];
    });
  }

  // For another recording, or none.
  reset(hasRecording) {
    this.energies = [0, 0];
    this.balance.gain.setValueAtTime(hasRecording ? USUAL_GAIN : GAIN_ALONE, this.context.currentTime);
  }

  // Compares all that has been heard of the two while notes sounded, so the gain settles and dynamics stay.
  match() {
    const latest = [this.recording, this.notes].map(energy);
    if (latest[1] < SILENT_ENERGY) return;
    this.energies = this.energies.map((sum, index) => sum + latest[index]);
    const gain = Math.min(Math.max(Math.sqrt(this.energies[0] / this.energies[1]), LEAST_GAIN), MOST_GAIN);
    this.balance.gain.setTargetAtTime(gain, this.context.currentTime, 0.05);
  }
}

function energy(analyser) {
  const samples = new Float32Array(analyser.fftSize);
  analyser.getFloatTimeDomainData(samples);
  return samples.reduce((sum, sample) => sum + sample ** 2, 0);
}
