// Writing to the terminal or the log without ever waiting for it.

import { ignore } from '../common/attempt.ts';
import { LIMITS } from './limits.ts';
import { printable } from './text.ts';

/** Writes lines to a stream that may stop taking them. Past a cap, it drops and counts them. */
export class LineWriter {
  private readonly stream: NodeJS.WriteStream;
  private readonly describeDropped: (count: number) => string;
  private batch = '';
  private dropped = 0;

  constructor(stream: NodeJS.WriteStream, describeDropped: (count: number) => string) {
    this.stream = stream;
    this.describeDropped = describeDropped;
    stream.on('error', ignore).on('drain', () => this.reportDropped());
    process.on('exit', () => this.writeBatch());
  }

  writeNow(line: string): void {
    this.writeSoon(line);
    this.writeBatch();
  }

  /** Lines from one iteration of the event loop share a system call. */
  writeSoon(line: string): void {
    if (this.dropped > 0 || this.stream.writableLength > LIMITS.logBytes) {
      this.dropped++;
      return;
    }
    if (!this.batch) setImmediate(() => this.writeBatch());
    this.batch += `${line}\n`;
  }

  private writeBatch(): void {
    if (this.batch) this.stream.write(this.batch);
    this.batch = '';
  }

  private reportDropped(): void {
    const count = this.dropped;
    this.dropped = 0;
    if (count > 0) this.writeNow(this.describeDropped(count));
  }
}

const warnings = new LineWriter(process.stderr, (n) => `file-server: ${n} log lines were dropped`);

export function warn(text: string): void {
  warnings.writeNow(`file-server: ${printable(text)}`);
}

/** Node waits for a terminal to take each write, so Ctrl-S would stop it. The switch is private. */
export function stopBlockingOnOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const { _handle } = stream as { _handle?: { setBlocking?(blocks: boolean): void } };
    _handle?.setBlocking?.(false);
  }
}
