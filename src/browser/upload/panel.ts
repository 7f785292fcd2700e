// The panel that shows the uploads, and where they went.

import { formatCount, formatSize } from '../../common/wording.ts';
import { byId, create } from '../dom.ts';
import { readExtent } from '../listing/item.ts';
import { announce } from '../messages.ts';
import { urlOfPath } from '../paths.ts';
import { type Destination, isOpen, type Job } from './job.ts';
import type { UploadQueue } from './queue.ts';
import { UnfinishedUploads } from './unfinished.ts';

/** How many folders a line names. */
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
      queue.remove(queue.jobs);
      this.destinationLine.update([]);
      this.unfinished.save([], { isPageOpen: true });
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
    const { isBusy } = queue;
    const jobs = queue.jobs.filter(({ isEarlier }) => !isEarlier);
    const summary = summarize(jobs);
    drawRemarks(isBusy ? [] : [describeHidden(jobs), queue.remark]);

    let total = 0;
    let sent = 0;
    for (const job of jobs) {
      // Only files that have their row: reading a size may wait for the disk.
      if (!job.row || LEFT_OUT.includes(job.state)) continue;
      total += job.file.size;
      sent += job.state === 'saved' ? job.file.size : job.sent;
    }

    const tenths = Math.floor((10 * sent) / (total || 1));
    if (!isBusy && jobs.length) announce(`Done: ${summary}`);
    else if (isBusy && tenths !== this.announcedTenths) announce(`Uploading: ${tenths * 10}%`);
    this.announcedTenths = tenths;

    const pace = this.describePace(queue.sender.bytesMoved, total - sent);
    byId('summary').textContent = summary;
    byId('pace').textContent = pace || `${formatSize(sent)} of ${formatSize(total)}`;
    byId<HTMLProgressElement>('total').value = sent / (total || 1);
    byId('pace').hidden = !isBusy;
    byId('total').hidden = !isBusy;
    byId('cancel-all').hidden = !isBusy;
    byId('queue-close').hidden = isBusy;
    byId('queue').classList.toggle('uploading', isBusy);
    byId('queue').hidden = queue.jobs.length === 0;
  }

  private drawJob(queue: UploadQueue, job: Job): void {
    const { file, label, state, note, sent } = job;
    const template = byId<HTMLTemplateElement>('job').content.firstElementChild as HTMLElement;
    job.row ??= byId('jobs').appendChild(template.cloneNode(true) as HTMLElement);
    const [name, status, button] = job.row.querySelectorAll<HTMLElement>('*');
    if (!name || !status || !button) return;

    const action = isOpen(job) ? 'Cancel' : 'Retry';
    job.row.className = `job ${state} ${job.batch === 'running' ? 'batched' : ''}`;
    name.textContent = label;
    status.textContent = note || `${formatSize(sent)} of ${formatSize(file.size)}`;
    // Replacing the text under a finger would swallow its tap.
    if (button.textContent !== action) button.textContent = action;
    button.setAttribute('aria-label', `${action} ${label}`);
    button.hidden = state === 'saved' || Boolean(job.isUnreadable || job.isHidden);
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

function describeHidden(jobs: readonly Job[]): string {
  const [first, ...others] = jobs.filter(({ isHidden }) => isHidden);
  const more = others.length ? ` and ${formatCount(others.length)} more` : '';
  return first ? `This server takes no hidden files, so it skipped ${first.file.name}${more}.` : '';
}

function drawRemarks(remarks: string[]): void {
  const text = remarks.filter(Boolean).join(' ');
  byId('queue-remarks').textContent = text;
  byId('queue-remarks').hidden = !text;
}

/** The line that says where the files went. */
class DestinationLine {
  private destinations: Destination[] = [];
  private drawn = '';

  /** Keeps each folder that has got a file. */
  update(jobs: readonly Job[]): void {
    const reached = jobs.filter(({ state }) => state === 'saved').map((job) => job.destination);
    const byFolder = new Map(reached.map((destination) => [destination.folder, destination]));
    this.destinations = [...byFolder.values()];
  }

  /** The line is left out while all of the files are in the listing on the screen. */
  draw(): void {
    const isNeeded = this.destinations.some(({ folder }) => !isListed(folder));
    const shown = isNeeded ? this.destinations : [];
    // Replacing a link under a finger would swallow its tap.
    const state = JSON.stringify(shown.map(({ folder, mayRead }) => [folder, mayRead]));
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
  const { url, search } = readExtent();
  return url === urlOfPath(folder.split('/')) && !search;
}

function toElement({ folder, mayRead }: Destination): HTMLElement {
  const { topName = '' } = document.body.dataset;
  const name = create('bdi', { textContent: folder.slice(0, -1) || topName });
  if (!mayRead) return name;

  const link = create('a', { href: urlOfPath(folder.split('/')) });
  link.append(name);
  return link;
}
