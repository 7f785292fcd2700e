// The queue of uploads.

import { announce } from '../messages.ts';
import { sendRequest } from '../requests.ts';
import { describeDestination } from './destinations.ts';
import type { Destination, Job, JobBoard } from './job.ts';
import { OfferChooser } from './offers.ts';
import { UploadSender } from './sender.ts';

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
    addEventListener('beforeunload', (event) => {
      if (this.isBusy) event.preventDefault();
    });
  }

  get isBusy(): boolean {
    return this.active.size > 0 || this.offering.length > 0;
  }

  /** For a folder other than the page's own, before files are added to it. */
  noteDestination(destination: Destination): void {
    if (this.destinations.has(destination.folder)) return;
    this.destinations.set(destination.folder, destination);
  }

  /** `top` is the page's folder, and `below` the file's own within what was picked. */
  add(file: File, top: string, below = '', problem = ''): void {
    const folder = top + below;
    const destination = this.destinations.get(top) ?? describeDestination(top);
    this.destinations.set(top, destination);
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
