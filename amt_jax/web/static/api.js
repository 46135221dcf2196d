// The server's routes. Each rejects with the message that the command would print.

export const NO_ANSWER = "The server does not answer; start amt-jax serve again.";
const RESTARTED = "The server has been started again; open the new address that it printed.";
const FAILED = "The server failed; its terminal says why.";

const asBlob = (response) => response.blob();

// Gives what `read` makes of the response. `query` may have entries that are not set.
async function request(route, query = {}, options = {}, read = (response) => response.json()) {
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
    if (options.body instanceof File) await readable(options.body.slice(0, 1), options.body.name);
    throw new Error(NO_ANSWER);
  }
}

function post(route, document, read = undefined) {
  return request(route, {}, { method: "POST", body: JSON.stringify(document) }, read);
}

// A file's bytes.
export function readable(blob, name = blob.name) {
  return blob.arrayBuffer().catch(() => {
    throw new Error(`${name}: it has been moved or changed, or cannot be read; open it again.`);
  });
}

export const settings = () => request("settings");
export const works = () => request("works");
export const work = (id, signal) => request(`works/${id}`, {}, { signal });
export const remove = (id) => request(`works/${id}`, {}, { method: "DELETE" });
export const sound = (id) => request(`works/${id}/sound`, {}, {}, asBlob);
export const playable = (id, track, signal) => request(`works/${id}/playable`, { track }, { signal }, asBlob);
export const notes = (id, decoding, signal) => request(`transcriptions/${id}`, decoding, { signal });
export const download = (format, piece, bends) => post(`notes.${format}`, { piece, bends }, asBlob);
export const compare = (pair) => post("comparisons", pair);
export const sheet = (piece, choices) => post("sheets", { piece, choices });
export const pages = (id, stretch, width) => request(`sheets/${id}/${stretch}`, { width });
export const downloadSheet = (format, piece, choices) => post(`sheet.${format}`, { piece, choices }, asBlob);

export function keep(id, documents) {
  return request(`works/${id}`, {}, { method: "PUT", body: JSON.stringify(documents) });
}

export function upload(id, file) {
  return request(`works/${id}/sound`, { name: file.name }, { method: "PUT", body: file });
}

export function readReference(file) {
  return request("references", { name: file.name }, { method: "POST", body: file });
}

export function transcribe(id, options, onProgress, signal) {
  return request(`works/${id}/transcriptions`, options, { method: "POST", signal }, async (response) => {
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

// The whole score as one SVG. It blocks, since a browser that is about to print waits for nothing else.
export function sheetToPrint(piece, choices) {
  const call = new XMLHttpRequest();
  call.open("POST", "api/sheet.svg", false);
  try {
    call.send(JSON.stringify({ piece, choices }));
  } catch {
    throw new Error(NO_ANSWER);
  }
  if (call.status === 200) return call.responseText;
  throw new Error(
    call.status === 400 ? JSON.parse(call.responseText).error : call.status === 403 ? RESTARTED : FAILED,
  );
}
