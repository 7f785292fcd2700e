// The card that names what a closed page has left unfinished, and discards that.

import { attempt } from '../../common/attempt.ts';
import { formatSize } from '../../common/wording.ts';
import { byId, create } from '../dom.ts';
import { MAX_UNFINISHED_AGE_MS, MAX_UNFINISHED_UPLOADS } from '../limits.ts';
import { isOpen, type Job } from './job.ts';
import { dropPart, listParts, notePart, type Part, tidyParts } from './parts.ts';

const MAX_NAMED = 3;

/** A page that is uploading says so several times a second. */
function isInAnotherTab({ time, isPageOpen }: { time: number; isPageOpen: boolean }): boolean {
  return isPageOpen && Date.now() - time < 3000;
}

export class UnfinishedUploads {
  private readonly storageName =
    `unfinished ${document.body.dataset.base} ${document.body.dataset.user}`;
  /** The paths that have not been picked again since, each with the part that the server has. */
  private readonly leftBehind = new Map<string, Part | undefined>();
  private hasSaved = false;

  constructor() {
    tidyParts();
    for (const part of listParts()) {
      if (!part.isDropped && !isInAnotherTab(part)) this.leftBehind.set(part.path, part);
    }
    const stored = attempt(() => JSON.parse(localStorage.getItem(this.storageName) ?? ''));
    const isRecent = Date.now() - stored?.time < MAX_UNFINISHED_AGE_MS;
    for (const path of isRecent && !isInAnotherTab(stored) ? stored.paths : []) {
      this.leftBehind.set(path, this.leftBehind.get(path));
    }

    byId('unfinished-close').onclick = () => this.discard([...this.leftBehind.keys()]);
    byId('unfinished-unfold').onclick = () => {
      const isUnfolded = !byId('unfinished-files').toggleAttribute('hidden');
      byId('unfinished-unfold').setAttribute('aria-expanded', String(isUnfolded));
    };
    this.draw();
  }

  save(jobs: Job[], { isPageOpen }: { isPageOpen: boolean }): void {
    if (!jobs.length && !this.hasSaved) return;
    this.hasSaved = true;
    const pathOf = (job: Job) => job.folder + job.file.name;
    const { size } = this.leftBehind;
    for (const job of size ? jobs : []) this.leftBehind.delete(pathOf(job));
    if (this.leftBehind.size < size) this.draw();

    const open = jobs.filter(isOpen);
    for (const job of open) notePart(job, isPageOpen);
    this.store(open.slice(0, MAX_UNFINISHED_UPLOADS).map(pathOf), isPageOpen);
  }

  private store(open: string[], isPageOpen: boolean): void {
    const text = JSON.stringify({
      time: Date.now(),
      isPageOpen: isPageOpen && open.length > 0,
      paths: [...open, ...this.leftBehind.keys()],
    });
    attempt(() => localStorage.setItem(this.storageName, text));
  }

  /** Another tab may have resumed one of them since. */
  private discard(paths: string[]): void {
    for (const part of listParts()) {
      if (paths.includes(part.path) && !part.isDropped && !isInAnotherTab(part)) dropPart(part);
    }
    for (const path of paths) this.leftBehind.delete(path);
    this.store([], false);
    this.draw();
  }

  private draw(): void {
    const paths = [...this.leftBehind.keys()];
    const { length } = paths;
    const names = paths.slice(0, MAX_NAMED).join(', ');
    const more = length > MAX_NAMED ? ` and ${length - MAX_NAMED} more` : '';
    const it = length === 1 ? 'it' : 'them';
    const advice = `Picking ${it} again, in the same folder, resumes ${it}.`;
    byId('unfinished-text').textContent = length ? `Unfinished: ${names}${more}. ${advice}` : '';
    byId('unfinished-files').replaceChildren(...paths.map((path) => this.drawRow(path)));
    byId('unfinished').hidden = length === 0;
  }

  private drawRow(path: string): HTMLElement {
    const part = this.leftBehind.get(path);
    const state = part ? `${formatSize(part.sent)} of ${formatSize(part.size)}` : 'Not begun';
    const button = create('button', {
      textContent: 'Discard',
      onclick: () => this.discard([path]),
    });
    button.setAttribute('aria-label', `Discard ${path}`);
    const row = create('li', { className: 'part' });
    const status = create('span', { className: 'muted', textContent: state });
    row.append(create('bdi', { textContent: path }), status, button);
    return row;
  }
}
