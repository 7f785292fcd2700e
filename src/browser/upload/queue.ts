// The queue of uploads.

import { warnBeforeUnload } from '../dom.ts';
import { announce, hidePlainToast } from '../messages.ts';
import type { Path } from '../paths.ts';
import {
  type Destination,
  isOpen,
  type Job,
  type JobBoard,
  likenessOf,
  listFoldersOnWay,
  type Picked,
} from './job.ts';
import { dropPartsOf, forgetPart } from './parts.ts';
import { explainLackOfRoom, surelyFits } from './room.ts';
import { UploadSender } from './sender.ts';
import { SentBefore } from './sent-before.ts';
import { flushSentFiles, rememberSent } from './sent-files.ts';

/** Reading a file's size for the first time is slow, so the first uploads wait for only so many. */
const OFFER_FILES = 200;
/** The server checks so many checksums while the next are computed. */
const CONFIRMED_FILES = 20;
const NO_ROOM = 'Not enough room';

/** The files of this page's uploads, and the order in which they go. */
export class UploadQueue implements JobBoard {
  jobs: Job[] = [];
  /** Jobs that a request is under way for. A cancelled one stays here until that has ended. */
  readonly active = new Set<Job>();
  /** Jobs that the panel has yet to draw, in the order that they were picked. */
  readonly changed = new Set<Job>();
  readonly sender = new UploadSender(this);
  /** Runs when the last request has ended. */
  onIdle: (() => void) | undefined;
  /** What is to be said of the latest pick as a whole. */
  remark = '';
  private readonly sentBefore = new SentBefore();
  /** The jobs that wait to learn whether they need to be sent. */
  private readonly held = new Set<Job>();
  private isOffering = false;
  private requests = 0;
  private isStartPlanned = false;

  constructor() {
    warnBeforeUnload(() => this.isBusy);
    addEventListener('pagehide', flushSentFiles);
  }

  get isBusy(): boolean {
    return this.active.size > 0 || [...this.held].some(({ state }) => state === 'waiting');
  }

  /** Call it before the files of a pick are added. The count starts anew if no upload runs. */
  beginPick(remark = ''): void {
    hidePlainToast(); // On a phone, it would hide why a file fails.
    if (!this.jobs.some(isOpen)) {
      this.remove(this.jobs.filter(({ state }) => state !== 'failed'));
      for (const job of this.jobs) job.isEarlier = true;
      this.remark = '';
    }
    this.remark ||= remark;
  }

  /**
   * Adds files that go together or not at all. If there is room, `prepare` runs before the first
   * is sent.
   */
  async addPick(picked: Picked[], destination: Destination, prepare?: () => Promise<void>) {
    const jobs = picked.map((one) => this.add(one, destination));
    const isSure = surelyFits(jobs);
    if (isSure && !prepare) return;

    this.hold(jobs);
    const lack = isSure ? '' : await explainLackOfRoom(jobs, destination, this.sender);
    if (lack) {
      this.remark = lack;
      for (const job of jobs.filter(isOpen)) this.update(job, 'failed', NO_ROOM);
    } else if (!jobs.length || jobs.some(({ state }) => state !== 'cancelled')) {
      await prepare?.();
    }
    this.release(jobs);
  }

  add({ file, below = '', problem = '' }: Picked, destination: Destination): Job {
    const folder = destination.folder + below;
    const job: Job = {
      file,
      destination,
      folder,
      label: below + file.name,
      state: 'waiting',
      note: '',
      sent: 0,
    };
    job.isUnreadable = Boolean(problem);
    this.jobs.push(job);
    this.update(job, problem ? 'failed' : 'waiting', problem || 'Waiting');
    this.planStart();
    return job;
  }

  update(job: Job, state: Job['state'], note: string): void {
    Object.assign(job, { state, note });
    this.changed.add(job);
    if (state === 'failed') announce(`${job.file.name} failed: ${note}`);
    if (state !== 'saved') return;

    this.sender.forgetKey(job);
    if (job.url) forgetPart(job.url);
    for (const folder of listFoldersOnWay(job.folder)) job.destination.known.add(folder);
    if (!job.saved || job.wasThere) return;
    const likeness = job.destination.mayRead ? '' : likenessOf(job);
    rememberSent({ ...job.saved, likeness, time: Date.now() });
  }

  /** A file whose last byte has gone cannot be called back. */
  cancel(job: Job): void {
    const isStoppable = job.note !== '' || job.sent < job.file.size;
    if (job.state !== 'waiting' && !(job.state === 'running' && isStoppable)) return;
    this.update(job, 'cancelled', 'Cancelled');
    job.request?.abort();
    this.discardPart(job);
  }

  /** Takes jobs that have ended off the list. */
  remove(jobs: Job[]): void {
    const removed = new Set(jobs);
    this.jobs = this.jobs.filter((job) => !removed.has(job));
    for (const job of removed) {
      if (job.state === 'failed') this.discardPart(job);
      this.changed.delete(job);
      job.row?.remove();
    }
  }

  /** How many files have yet to go below this path. */
  countInto(path: Path): number {
    const start = `${path.join('/')}/`;
    return this.jobs.filter((job) => isOpen(job) && job.folder.startsWith(start)).length;
  }

  /** A retry then begins another upload, which the removal of this one cannot hit. */
  private discardPart(job: Job): void {
    if (!job.url && !job.storageName) return;
    dropPartsOf(job);
    this.sender.forgetKey(job);
    Object.assign(job, { url: undefined, key: undefined, sha256: undefined });
  }

  retry(job: Job): void {
    if (job.note === NO_ROOM) this.remark = '';
    if (job.state === 'failed') job.destination.remaking = undefined;
    Object.assign(job, { offset: undefined, sent: 0, isEarlier: false });
    this.update(job, 'waiting', 'Waiting');
    this.planStart();
  }

  /** Waits until all that was picked together is in the queue. */
  private planStart(): void {
    if (this.isStartPlanned) return;
    this.isStartPlanned = true;
    queueMicrotask(() => {
      this.isStartPlanned = false;
      this.startNext();
    });
  }

  /** Four requests at a time: a browser allows six connections, and the page needs some too. */
  private startNext(): void {
    if (this.requests >= 4) return;
    const waiting = this.jobs.filter((job) => job.state === 'waiting' && !this.active.has(job));
    if (!waiting.length && !this.isBusy) {
      flushSentFiles();
      this.onIdle?.();
    }

    const ready = this.screenAhead(waiting);
    const [first] = ready;
    if (!first) return;

    const batch = this.sender.takeBatch(ready);
    const jobs = batch ?? [first];
    for (const job of jobs) {
      this.active.add(job);
      this.update(job, 'running', '');
    }
    this.requests++;
    const sending = batch ? this.sender.sendBatch(batch) : this.sender.sendAlone(first);
    void sending.finally(() => {
      this.requests--;
      for (const job of jobs) this.active.delete(job);
      this.startNext();
    });
    this.startNext();
  }

  /** Starts on further files, unless enough are ahead. Gives those that need wait for nothing. */
  private screenAhead(waiting: Job[]): Job[] {
    const next = waiting.filter((job) => !job.isScreened && !this.held.has(job));
    const ahead = waiting.filter((job) => job.isScreened);
    const isEnoughAhead = this.isOffering || ahead.length >= OFFER_FILES;
    if (!isEnoughAhead) {
      const offered = next.filter((job) => job.destination.mayRead).slice(0, OFFER_FILES);
      const toDropBoxes = next.filter((job) => !job.destination.mayRead);
      for (const job of [...offered, ...toDropBoxes]) job.isScreened = true;
      if (offered.length) void this.skipDuplicates(offered);
      if (toDropBoxes.length) void this.offerToSkip(this.sentBefore.findLookalikes(toDropBoxes));
    }
    return waiting.filter((job) => job.isScreened && !this.held.has(job));
  }

  /** Size and time choose the candidates, and checksums confirm them. The others go meanwhile. */
  private async skipDuplicates(jobs: Job[]): Promise<void> {
    this.hold(jobs);
    this.isOffering = true;
    const candidates = await this.sender.findCandidates(jobs);
    this.isOffering = false;
    for (let start = 0; start < candidates.length; start += CONFIRMED_FILES) {
      const some = candidates.slice(start, start + CONFIRMED_FILES);
      void this.sender.confirmCandidates(some).then(() => this.release(some));
    }
    this.release(jobs.filter((job) => !candidates.includes(job)));
  }

  private async offerToSkip(jobs: Job[]): Promise<void> {
    if (!jobs.length) return;
    this.hold(jobs);
    const skipped = (await this.sentBefore.askToSkip(jobs)) ? jobs : [];
    for (const job of skipped) this.update(job, 'skipped', 'Skipped');
    this.release(jobs);
  }

  private hold(jobs: Job[]): void {
    for (const job of jobs) this.held.add(job);
  }

  private release(jobs: Job[]): void {
    for (const job of jobs) this.held.delete(job);
    this.startNext();
  }
}
