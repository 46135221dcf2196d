// The server's routes. Each rejects with the message that the command would print.

async function request(route, query, options) {
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, options).catch((error) => {
    throw error.name === "AbortError"
      ? error
      : new Error("The server does not answer; start amt-jax serve again.");
  });
  if (!response.ok) {
    const refusal = await response
      .json()
      .catch(() => ({ error: "The server failed; its terminal says why." }));
    throw new Error(refusal.error);
  }
  return response;
}

export async function settings() {
  return (await request("settings")).json();
}

export async function transcribe(file, model, onProgress, signal) {
  const response = await request(
    "transcriptions",
    { name: file.name, model },
    { method: "POST", body: file, signal },
  );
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
  throw new Error("The server failed; its terminal says why.");
}

export async function notes(id, thresholds) {
  return (await request(`transcriptions/${id}`, thresholds)).json();
}

export async function download(id, format, thresholds) {
  return (await request(`transcriptions/${id}/notes.${format}`, thresholds)).blob();
}

export function compare(id, file) {
  return request(`transcriptions/${id}/reference`, { name: file.name }, { method: "PUT", body: file });
}

export async function playable(file, signal) {
  return (await request("playable", { name: file.name }, { method: "POST", body: file, signal })).blob();
}
