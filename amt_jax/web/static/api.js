// The server's routes. Each rejects with the message that the command would print.

export const NO_ANSWER = "The server does not answer; start amt-jax serve again.";
const RESTARTED = "The server has been started again; open the new address that it printed.";
const FAILED = "The server failed; its terminal says why.";

// Gives what `read` makes of the response. `query` may have entries that are not set.
async function request(route, query, options = {}, read = (response) => response.json()) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  try {
    const response = await fetch(`api/${route}?${given}`, options);
    if (response.ok) return await read(response);
    if (response.status === 403) throw new Error(RESTARTED);
    const { error, forgotten } = await response.json().catch(() => ({ error: FAILED }));
    throw Object.assign(new Error(error), { forgotten });
  } catch (error) {
    if (error.name === "Error" || options.signal?.aborted) throw error;
    // A browser fails alike for a file that it cannot read, and for a server that is gone.
    if (options.body) await readable(options.body.slice(0, 1), options.body.name);
    throw new Error(NO_ANSWER);
  }
}

function upload(route, method, file, query = {}, signal = null, read = undefined) {
  return request(route, { name: file.name, ...query }, { method, body: file, signal }, read);
}

// A file's bytes.
export function readable(blob, name = blob.name) {
  return blob.arrayBuffer().catch(() => {
    throw new Error(`${name}: it has been moved or changed, or cannot be read; open it again.`);
  });
}

export function settings() {
  return request("settings", {});
}

export function transcribe(file, options, onProgress, signal) {
  return upload("transcriptions", "POST", file, options, signal, async (response) => {
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const lines = (unfinished + part.value).split("\n");
      unfinished = lines.pop();
      for (const line of lines.map((text) => JSON.parse(text))) {
        if (line.error) throw new Error(line.error);
        if (line.id) return line;
        onProgress(line);
      }
    }
    throw new Error(FAILED);
  });
}

export function playable(file, track, signal) {
  return upload("playable", "POST", file, { track }, signal, (response) => response.blob());
}

export function keepTake(file) {
  return upload("takes", "POST", file);
}

export function notes(id, decoding, signal) {
  return request(`transcriptions/${id}`, decoding, { signal });
}

export function download(id, format, decoding) {
  return request(`transcriptions/${id}/notes.${format}`, decoding, {}, (response) => response.blob());
}

export function sheet(id, query) {
  return request(`transcriptions/${id}/sheet`, query);
}

export function downloadSheet(id, format, query) {
  return request(`transcriptions/${id}/sheet.${format}`, query, {}, (response) => response.blob());
}

export function setReference(id, file) {
  const route = `transcriptions/${id}/reference`;
  return file ? upload(route, "PUT", file) : request(route, {}, { method: "DELETE" });
}
