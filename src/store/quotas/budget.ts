// What has come through an upload link, and how much more it may bring in.
//
// Each run of a server keeps its own tally in the name of an empty file, and renames that as it
// grows. So servers need no lock for it, and one listing gives the sum.

import { dirname, join } from 'node:path';
import { Mutex } from '../../base/concurrency.ts';
import { reasonOf } from '../../base/errors.ts';
import { randomId } from '../../base/ids.ts';
import { warn } from '../../base/output.ts';
import { disk } from '../disk/calls.ts';
import { ifMissing, unlessFault } from '../disk/errors.ts';
import { FORMAT_VERSION, makeStateFolder } from '../disk/state.ts';
import { Allowance } from './allowance.ts';

export type Tally = { files: number; size: number };

/** The format's version, the run, its files and their bytes. */
const TALLY_NAME = RegExp(`^${FORMAT_VERSION}\\.(\\w+)\\.(\\d+)\\.(\\d+)$`);

export class Budget extends Allowance {
  private readonly folder: string | undefined;
  private readonly run = randomId().slice(0, 12);
  /** By run. None ever falls, so a listing that misses one in mid-rename does no harm. */
  private readonly tallies = new Map<string, Tally>();
  private readonly writing = new Mutex();
  private written: string | undefined;
  private isRead = false;

  /** With no folder, the tally is in memory alone. */
  constructor(folder: string | undefined, limit: number) {
    super(limit);
    this.folder = folder;
  }

  get counted(): number | undefined {
    return this.isRead || this.limit === Infinity ? this.total.size : undefined;
  }

  get total(): Tally {
    const total = { files: 0, size: 0 };
    for (const { files, size } of this.tallies.values()) {
      total.files += files;
      total.size += size;
    }
    return total;
  }

  async prepare(): Promise<void> {
    if (this.limit < Infinity) await this.read();
  }

  async confirm(): Promise<void> {
    await this.read();
    await this.releaseMissing();
  }

  /** Learns what other servers, and earlier runs, have taken in. */
  async read(): Promise<void> {
    const names = this.folder ? await disk.readSmallFolder(this.folder).catch(unlessFault) : [];
    for (const name of names ?? []) {
      const [, run, files, size] = TALLY_NAME.exec(name) ?? [];
      const isNewer = run && Number(files) > (this.tallies.get(run)?.files ?? 0);
      if (isNewer) this.tallies.set(run, { files: Number(files), size: Number(size) });
    }
    this.isRead = true;
  }

  /** A file has come. Other servers learn of it by `write`. */
  add(bytes: number): void {
    const { files = 0, size = 0 } = this.tallies.get(this.run) ?? {};
    this.tallies.set(this.run, { files: files + 1, size: size + bytes });
  }

  /** It is not flushed, and never fails, since the file is stored. */
  write(): Promise<void> {
    const writing = this.writing.run(() => this.writeOwnTally());
    return writing.catch((error) => warn(`cannot note what a link has got: ${reasonOf(error)}`));
  }

  private async writeOwnTally(): Promise<void> {
    const { folder, run, written } = this;
    const own = this.tallies.get(run);
    if (!folder || !own) return;
    const path = join(folder, [FORMAT_VERSION, run, own.files, own.size].join('.'));
    if (path === written) return;
    const isRenamed = written && (await disk.rename(written, path).then(() => true, ifMissing));
    if (!isRenamed) {
      await makeStateFolder(dirname(folder), 0o700);
      await makeStateFolder(folder);
      await disk.writeFile(path, '');
    }
    this.written = path;
  }
}
