// The queue of uploads.

import { warnBeforeUnload } from '../dom.ts';
import { announce } from '../messages.ts';
import { sendRequest } from '../requests.ts';
import type { Destination, Job, JobBoard } from './job.ts';
import { UploadSender } from './sender.ts';

/** Reading a file's size for the first time is slow, so the first uploads wait for only so many. */
const OFFER_FILES = 200;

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
  private readonly destinations = new Map<string, Destination>();
  private readonly offers = new OfferChooser();
  /** The jobs that the server is being asked about. */
  private offering: Job[] = [];
  private requests = 0;
  private isStartPlanned = false;

  constructor() {
    warnBeforeUnload(() => this.isBusy);
  }

  get isBusy(): boolean {
    return this.active.size > 0 || this.offering.length > 0;
  }

  /** For a folder other than the page's own, before files are added to it. */
  noteDestination(destination: Destination): void {
    if (this.destinations.has(destination.folder)) return;
    this.destinations.set(destination.folder, destination);
  }

  /** `below` is the file's own folder within what was picked. */
  add(file: File, pageFolder: string, below = '', problem = ''): void {
    const folder = pageFolder + below;
    const destination = this.destinations.get(pageFolder) ?? describeDestination(pageFolder);
    this.destinations.set(pageFolder, destination);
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
  }

  update(job: Job, state: Job['state'], note: string): void {
    Object.assign(job, { state, note });
    this.changed.add(job);
    if (state === 'failed') announce(`${job.file.name} failed: ${note}`);
    if (state === 'saved' || state === 'cancelled') this.sender.forgetKey(job);
  }

  /** A file whose last byte has gone cannot be called back. */
  cancel(job: Job): void {
    const isStoppable = job.note !== '' || job.sent < job.file.size;
    if (job.state !== 'waiting' && !(job.state === 'running' && isStoppable)) return;
    this.update(job, 'cancelled', 'Cancelled');
    job.request?.abort();
    if (job.url) void sendRequest('DELETE', job.url, { 'tus-resumable': '1.0.0' });
  }

  retry(job: Job): void {
    Object.assign(job, { offset: undefined, sent: 0 });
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
      this.offers.forget();
      this.onIdle?.();
    }

    const ready = this.offerAhead(waiting);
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

  /** Asks about further files, one offer at a time. Gives those that need wait for no answer. */
  private offerAhead(waiting: Job[]): Job[] {
    const chosen = this.offering.length ? [] : this.offers.choose(waiting);
    if (chosen.length && this.sender.asksByItself(waiting)) return waiting;
    if (chosen.length) {
      this.offering = chosen;
      void this.sender.sendOffer(chosen).then(() => {
        this.offering = [];
        this.startNext();
      });
    }
    const offering = new Set(this.offering);
    return waiting.filter((job) => job.wasOffered && !offering.has(job));
  }
}

/** The server goes by size and time, and must not take a file for one that was picked with it. */
class OfferChooser {
  /** The folder, size and time of each file that may have been stored since the queue was idle. */
  private readonly likenesses = new Set<string>();

  /** Those to ask about next, unless enough are ready. A look-alike is left to its bytes. */
  choose(waiting: Job[]): Job[] {
    const unasked = waiting.filter((job) => !job.wasOffered);
    if (waiting.length - unasked.length >= OFFER_FILES) return [];

    const next = unasked.slice(0, OFFER_FILES);
    for (const job of next) job.wasOffered = this.likenesses.has(likenessOf(job));
    for (const job of next) this.likenesses.add(likenessOf(job));
    return next.filter((job) => !job.wasOffered);
  }

  forget(): void {
    this.likenesses.clear();
  }
}

function likenessOf({ folder, file }: Job): string {
  return `${folder} ${file.size} ${file.lastModified}`;
}

/** Only a sender who may read a folder is shown its listing, or told so by the upload page. */
function describeDestination(folder: string): Destination {
  return { folder, mayRead: document.querySelector('#listing, [data-may-read=true]') !== null };
}
