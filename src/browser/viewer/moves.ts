// Taking the viewer's moves in turn.

/** A move may wait for a page. The next starts from where it ends, so that no step is lost. */
export class Moves {
  private last: Promise<void> = Promise.resolve();
  private round = 0;

  /** `arrive` gets what `find` gave. If that fails, the viewer stays where it is. */
  add<T>(find: () => Promise<T>, arrive: (found: T | undefined) => void): void {
    const { round } = this;
    const run = async () => {
      if (round !== this.round) return;
      const found = await find().catch(() => undefined);
      if (round === this.round) arrive(found);
    };
    this.last = this.last.then(run, run);
  }

  cancelAll(): void {
    this.round++;
    this.last = Promise.resolve();
  }
}
