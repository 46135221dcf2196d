// Notes, or anything else with an onset and an offset, in order of onset and found quickly by time.

export class Timeline {
  constructor(rows = []) {
    this.rows = rows;
    let latest = 0;
    // The latest end so far never falls, so it can be searched.
    this.reach = rows.map((row) => {
      latest = Math.max(latest, row.offset);
      return latest;
    });
    this.end = latest;
  }

  // The rows that sound at some time in the span.
  between(from, to) {
    const first = firstWhere(this.rows.length, (i) => this.reach[i] > from);
    const stop = firstWhere(this.rows.length, (i) => this.rows[i].onset > to);
    return this.rows.slice(first, stop).filter((row) => row.offset > from);
  }
}

function firstWhere(length, holds) {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function clock(seconds) {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}
