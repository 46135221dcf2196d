// Keeps a work on the server's shelf, after each change. What it writes is a stored format.

import * as api from "./api.js";
import { History } from "./edits.js";
import { Follower } from "./follower.js";

const VERSION = 1;

export class Keeper extends Follower {
  revision = null; // of what the server has
  sent = {}; // the large documents that it has
  isCopy = false;

  constructor(work) {
    super(
      () => work.heard && [work.heard, work.readReference, work.edits, work.sheet.choices, work.bends],
      () => this.keep(),
    );
    this.work = work;
  }

  get isSafe() {
    return !(this.isBehind || this.failure);
  }

  get documents() {
    const { name, isTake, isEdited, edits, sheet, bends, heard, readReference: reference } = this.work;
    const isPrecious = isTake || isEdited || Object.keys(sheet.choices).length > 0;
    const about = { format_version: VERSION, revision: this.revision, name, isTake, isPrecious };
    return {
      work: { ...about, edits, choices: sheet.choices, bends, reference: reference?.name },
      heard,
      reference: reference?.read ?? null,
    };
  }

  async keep() {
    const { work, documents } = this;
    const { id, revision } = await work.withSound((key) => {
      const news = Object.entries(documents).filter(([name, document]) => document !== this.sent[name]);
      this.sent = {}; // after a failure, all is sent again
      return api.keep(key, Object.fromEntries(news));
    });
    Object.assign(this, { revision, sent: documents });
    if (id === work.id) return;
    // Another tab had written meanwhile, and the copy began as that one's.
    Object.assign(this, { sent: {}, isCopy: true });
    work.id = id;
    await this.keep();
  }

  restore(documents) {
    const { work: kept, heard, reference } = documents;
    const { work } = this;
    const dropped = work.reference;
    Object.assign(work, { name: kept.name, isTake: kept.isTake, bends: kept.bends, heard });
    Object.assign(work, { decoding: heard.decoding, history: new History(kept.edits) });
    work.sheet.choices = kept.choices;
    work.reference = reference && { name: kept.reference, read: reference };
    Object.assign(this, { revision: kept.revision, sent: documents, answered: this.wanted() });
    work.reference = dropped ?? work.reference;
  }

  // For when the server is gone. The next one has the sound still.
  asFile() {
    return new Blob([JSON.stringify({ id: this.work.id, ...this.documents })]);
  }
}

// Puts such a file on the shelf, and gives the work's id.
export async function shelve(file) {
  const { id, ...documents } = await new Response(file).json().catch(() => ({}));
  if (!/^[-0-9a-f]{36}$/.test(id))
    throw new Error(`${file.name}: it holds no work; give a file that Save the work wrote.`);
  return (await api.keep(id, documents)).id;
}
