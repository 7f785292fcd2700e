// The panel that shows the uploads, where they went, and what a closed page left unfinished.

import { attempt } from '../../common/attempt.ts';
import { encodePath } from '../../common/urls.ts';
import { formatSize } from '../../common/wording.ts';
import { byId, create } from '../dom.ts';
import { MAX_UNFINISHED_AGE_MS, MAX_UNFINISHED_UPLOADS } from '../limits.ts';
import { announce } from '../messages.ts';
import { urlOfPath } from '../paths.ts';
import type { Destination, Job } from './job.ts';
import type { UploadQueue } from './queue.ts';

/** How many folders or files a line names. */
const MAX_NAMED = 3;
const LEFT_OUT: Job['state'][] = ['failed', 'cancelled', 'skipped'];

/** Draws the queue four times a second, however many files it has, and when it is done. */
export class UploadPanel {
  private readonly onFinished: () => void;
  private readonly unfinished = new UnfinishedUploads();
  private readonly destinationLine = new DestinationLine();
  /** The bytes that had been sent, at times in the last five seconds. */
  private samples: { time: number; moved: number }[] = [];
  private announcedTenths = -1;
  private wasBusy = false;

  constructor(queue: UploadQueue, onFinished: () => void) {
    this.onFinished = onFinished;
    const drawAll = () => {
      this.draw(queue);
      this.destinationLine.draw(); // It also depends on the page that is shown.
    };
    setInterval(drawAll, 250);
    queue.onIdle = drawAll;
    addEventListener('pagehide', () => this.unfinished.save(queue.jobs, { isPageOpen: false }));

    byId('cancel-all').onclick = () => {
      for (const job of queue.jobs) queue.cancel(job);
    };
    byId('queue-unfold').onclick = () => {
      const isUnfolded = byId('jobs').classList.toggle('unfolded');
      byId('queue-unfold').setAttribute('aria-expanded', String(isUnfolded));
    };
    byId('queue-close').onclick = () => {
      queue.jobs = [];
      queue.changed.clear();
      this.destinationLine.update([]);
      this.unfinished.save([], { isPageOpen: true });
      byId('jobs').replaceChildren();
      byId('queue').hidden = true;
    };
  }

  private draw(queue: UploadQueue): void {
    const { active, changed, isBusy } = queue;
    if (!isBusy && !changed.size && !this.wasBusy) return;

    // New rows come from `changed` alone, which has them in the order that they were picked.
    const drawnBefore = [...active].filter(({ row }) => row);
    for (const job of [...drawnBefore, ...[...changed].slice(0, 500)]) {
      this.drawJob(queue, job);
      changed.delete(job);
    }
    this.drawSummary(queue);
    this.destinationLine.update(queue.jobs);
    this.unfinished.save(queue.jobs, { isPageOpen: true });

    this.wasBusy = isBusy;
    if (!isBusy && !changed.size) this.onFinished();
  }

  private drawSummary(queue: UploadQueue): void {
    const { jobs, isBusy } = queue;
    const summary = summarize(jobs);

    let total = 0;
    let sent = 0;
    for (const job of jobs) {
      // Only files that have their row: reading a size may wait for the disk.
      if (!job.row || LEFT_OUT.includes(job.state)) continue;
      total += job.file.size;
      sent += job.state === 'saved' ? job.file.size : job.sent;
    }

    const tenths = Math.floor((10 * sent) / (total || 1));
    if (!isBusy) announce(`Done: ${summary}`);
    else if (tenths !== this.announcedTenths) announce(`Uploading: ${tenths * 10}%`);
    this.announcedTenths = tenths;

    const pace = this.describePace(queue.sender.bytesMoved, total - sent);
    byId('summary').textContent = summary;
    byId('pace').textContent = pace || `${formatSize(sent)} of ${formatSize(total)}`;
    byId<HTMLProgressElement>('total').value = sent / (total || 1);
    byId('pace').hidden = !isBusy;
    byId('total').hidden = !isBusy;
    byId('cancel-all').hidden = !isBusy;
    byId('queue-close').hidden = isBusy;
    byId('queue').hidden = false;
  }

  private drawJob(queue: UploadQueue, job: Job): void {
    const { file, label, state, note, sent } = job;
    const template = byId<HTMLTemplateElement>('job').content.firstElementChild as HTMLElement;
    job.row ??= byId('jobs').appendChild(template.cloneNode(true) as HTMLElement);
    const [name, status, button] = job.row.querySelectorAll<HTMLElement>('*');
    if (!name || !status || !button) return;

    const action = state === 'waiting' || state === 'running' ? 'Cancel' : 'Retry';
    job.row.className = `job ${state} ${job.batch === 'running' ? 'batched' : ''}`;
    name.textContent = label;
    status.textContent = note || `${formatSize(sent)} of ${formatSize(file.size)}`;
    // Replacing the text under a finger would swallow its tap.
    if (button.textContent !== action) button.textContent = action;
    button.setAttribute('aria-label', `${action} ${label}`);
    button.hidden = state === 'saved' || Boolean(job.isUnreadable);
    button.onclick = () => (action === 'Cancel' ? queue.cancel(job) : queue.retry(job));
  }

  /** Speed and time left, by the last five seconds. Nothing while no bytes move. */
  private describePace(moved: number, bytesLeft: number): string {
    const now = Date.now();
    this.samples = [...this.samples.filter(({ time }) => time > now - 5000), { time: now, moved }];
    const [oldest = { time: now, moved }] = this.samples;
    const speed = Math.round((moved - oldest.moved) / ((now - oldest.time) / 1000));
    if (!(speed > 0)) return '';

    const seconds = Math.ceil(bytesLeft / speed);
    const time = seconds < 90 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
    return `${formatSize(speed)}/s · ${time} left`;
  }
}

/** `3 of 4 saved, 1 failed`, or `100 saved, 100 already there`. */
function summarize(jobs: readonly Job[]): string {
  const count = (state: Job['state']) => jobs.filter((job) => job.state === state).length;
  const there = jobs.filter((job) => job.wasThere).length;
  const open = count('waiting') + count('running');

  const counts = there
    ? [`${count('saved') - there} saved`, `${there} already there`]
    : [`${count('saved')} of ${jobs.length} saved`];
  if (there && open) counts.push(`${open} to go`);
  counts.push(...LEFT_OUT.filter(count).map((state) => `${count(state)} ${state}`));
  return counts.join(', ');
}

/** The line that says where the files went. */
class DestinationLine {
  private destinations: Destination[] = [];
  private drawn = '';

  /** Keeps each folder that has got a file. */
  update(jobs: readonly Job[]): void {
    const reached = jobs.filter(({ state }) => state === 'saved').map((job) => job.destination);
    this.destinations = [...new Set(reached)];
  }

  /** The line is left out while all of the files are in the listing on the screen. */
  draw(): void {
    const isNeeded = this.destinations.some(({ folder }) => !isListed(folder));
    const shown = isNeeded ? this.destinations : [];
    // Replacing a link under a finger would swallow its tap.
    const state = JSON.stringify(shown);
    if (state === this.drawn) return;
    this.drawn = state;

    const names: (HTMLElement | string)[] = shown.slice(0, MAX_NAMED).map(toElement);
    if (shown.length > MAX_NAMED) names.push(`${shown.length - MAX_NAMED} more`);
    const parts = names.flatMap((name, index) => [index ? ' and ' : 'Sent to ', name]);
    byId('sent-to').replaceChildren(...parts);
    byId('sent-to').hidden = !isNeeded;
  }
}

function isListed(folder: string): boolean {
  const here = document.querySelector<HTMLElement>('#upload')?.dataset.folder;
  return here === encodePath(folder) && document.querySelector('#listing') !== null;
}

function toElement({ folder, mayRead }: Destination): HTMLElement {
  const name = create('bdi', { textContent: folder.slice(0, -1) || 'the shared folder' });
  if (!mayRead) return name;

  const link = create('a', { href: urlOfPath(folder.split('/')) });
  link.append(name);
  return link;
}

/** Remembers which files were not saved, and names them after a reload. */
class UnfinishedUploads {
  private readonly storageName =
    `unfinished ${document.body.dataset.base} ${document.body.dataset.user}`;
  /** What an earlier page left unfinished, and has not been picked again since. */
  private leftBehind: string[] = [];
  private hasSaved = false;

  constructor() {
    const stored = attempt(() => JSON.parse(localStorage.getItem(this.storageName) ?? ''));
    const age = Date.now() - stored?.time;
    const isInAnotherTab = stored?.isPageOpen && age < 3000;
    if (age < MAX_UNFINISHED_AGE_MS && !isInAnotherTab) this.leftBehind = stored.paths;

    byId('unfinished-close').onclick = () => {
      this.leftBehind = [];
      attempt(() => localStorage.removeItem(this.storageName));
      this.draw();
    };
    this.draw();
  }

  save(jobs: Job[], { isPageOpen }: { isPageOpen: boolean }): void {
    if (!jobs.length && !this.hasSaved) return;
    this.hasSaved = true;
    const pathOf = (job: Job) => job.folder + job.file.name;
    if (this.leftBehind.length) {
      const picked = new Set(jobs.map(pathOf));
      this.leftBehind = this.leftBehind.filter((path) => !picked.has(path));
      this.draw();
    }

    const open = jobs.filter(({ state }) => state === 'waiting' || state === 'running');
    const paths = [...open.slice(0, MAX_UNFINISHED_UPLOADS).map(pathOf), ...this.leftBehind];
    const text = JSON.stringify({
      time: Date.now(),
      isPageOpen: isPageOpen && open.length > 0,
      paths,
    });
    attempt(() => localStorage.setItem(this.storageName, text));
  }

  private draw(): void {
    const { length } = this.leftBehind;
    const names = this.leftBehind.slice(0, MAX_NAMED).join(', ');
    const more = length > MAX_NAMED ? ` and ${length - MAX_NAMED} more` : '';
    const it = length === 1 ? 'it' : 'them';
    const advice = `Picking ${it} again, in the same folder, resumes ${it}.`;
    byId('unfinished-text').textContent = length ? `Unfinished: ${names}${more}. ${advice}` : '';
    byId('unfinished').hidden = length === 0;
  }
}
