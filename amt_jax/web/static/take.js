// A take's notes as a file, written here so that it does not depend on the server.

const TICKS_A_BEAT = 500; // at MIDI's default tempo, a tick is then a millisecond

// `rows` are of onset, offset, pitch and velocity.
export function takeFile(rows, format, program = 0) {
  const ticked = rows.map(([onset, offset, ...key]) => {
    const start = Math.round(1000 * onset);
    return [start, Math.max(Math.round(1000 * offset), start + 1), ...key];
  });
  return new File([format === "csv" ? table(ticked) : midi(ticked, program)], `microphone.${format}`);
}

function table(rows) {
  const lines = rows.map(([start, stop, ...key]) => `${[start / 1000, stop / 1000, ...key]}\n`);
  return `onset,offset,pitch,velocity\n${lines.join("")}`;
}

function midi(rows, program) {
  const events = rows
    .flatMap(([start, stop, pitch, velocity]) => [
      [start, 0x90, pitch, velocity],
      [stop, 0x80, pitch, 64],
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
