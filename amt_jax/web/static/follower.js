// Has the server follow something that keeps changing, with one request at a time.

export class Follower {
  answered = [];
  asking = false;
  failure = null; // of the last request

  // `wanted` gives a list of values, or null if nothing is wanted. `ask` is called with those.
  constructor(wanted, ask) {
    Object.assign(this, { wanted, ask });
  }

  get isBehind() {
    return Boolean(this.wanted()?.some((value, index) => value !== this.answered[index]));
  }

  async catchUp() {
    const question = this.wanted();
    this.asking = true;
    try {
      await this.ask(...question);
      this.failure = null;
    } catch (error) {
      this.failure = error;
      throw error;
    } finally {
      Object.assign(this, { asking: false, answered: question });
    }
  }

  forget() {
    this.answered = [];
  }
}
