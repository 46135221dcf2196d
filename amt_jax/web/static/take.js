// A take's sound and notes as files, written here so that they do not depend on the server.

const TICKS_A_BEAT = 500; // at MIDI's default tempo, a tick is then a millisecond

// `blocks` are of 16-bit samples.
export function wavFile(blocks, rate, name) {
  const bytes = blocks.reduce((sum, block) => sum + block.byteLength, 0);
  const format = [
    Uint32Array.of(16),
    Uint16Array.of(1, 1),
    Uint32Array.of(rate, 2 * rate),
    Uint16Array.of(2, 16),
  ];
  const header = ["RIFF", Uint32Array.of(36 + bytes), "WAVEfmt ", ...format, "data", Uint32Array.of(bytes)];
  return new File([...header, ...blocks], name, { type: "audio/wav" });
}

// All its parts become one, but for the drums' channel.
export function takeFile({ notes, parts }, format) {
  const program = parts.find((part) => !part.drums)?.program ?? 0;
  const drums = parts.filter((part) => part.drums).map((part) => part.key);
  const ticked = notes.map(({ onset, offset, pitch, velocity, part }) => {
    const start = Math.round(1000 * onset);
    return [
      start,
      Math.max(Math.round(1000 * offset), start + 1),
      pitch,
      velocity,
      drums.includes(part) ? 9 : 0,
    ];
  });
  return new Blob([format === "csv" ? table(ticked) : midi(ticked, program)]);
}

function table(rows) {
  const lines = rows.map(
    ([start, stop, pitch, velocity]) => `${[start / 1000, stop / 1000, pitch, velocity]}\n`,
  );
  return `onset,offset,pitch,velocity\n${lines.join("")}`;
}

function midi(rows, program) {
  const events = rows
    .flatMap(([start, stop, pitch, velocity, channel]) => [
      [start, 0x90 + channel, pitch, velocity],
      [stop, 0x80 + channel, pitch, 64],
    ])
    .sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const track = events.flatMap(([tick, ...message], i) => [
    ...variableLength(tick - (events[i - 1]?.[0] ?? 0)),
    ...message,
  ]);
  const header = chunk("MThd", [0, 0, 0, 1, TICKS_A_BEAT >> 8, TICKS_A_BEAT & 0xff]);
  return Uint8Array.from([...header, ...chunk("MTrk", [0, 0xc0, program, ...track, 0, 0xff, 0x2f, 0])]);
}

function chunk(name, bytes) {
  const length = [24, 16, 8, 0].map((shift) => (bytes.length >> shift) & 0xff);
  return [...new TextEncoder().encode(name), ...length, ...bytes];
}

// Seven bits a byte. The top bit says that another follows.
function variableLength(number, more = 0) {
  const last = (number & 0x7f) | more;
  return number < 0x80 ? [last] : [...variableLength(number >> 7, 0x80), last];
}
