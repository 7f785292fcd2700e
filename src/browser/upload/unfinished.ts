// The reminder of uploads that a closed page left behind.

import { attempt } from '../../common/attempt.ts';
import { byId } from '../dom.ts';
import type { Job } from './job.ts';

/** Remembers which files were not saved, and names them after a reload. */
export class UnfinishedUploads {
  private readonly storageName =
    `unfinished ${document.body.dataset.base} ${document.body.dataset.user}`;
  /** What an earlier page left unfinished, and has not been picked again since. */
  private leftBehind: string[] = [];
  private hasSaved = false;

  constructor() {
    const stored = attempt(() => JSON.parse(localStorage.getItem(this.storageName) ?? ''));
    const age = Date.now() - stored?.time;
    const isInAnotherTab = stored?.isPageOpen && age < 3000;
    // The server keeps an unfinished upload for a day.
    if (age < 86_400_000 && !isInAnotherTab) this.leftBehind = stored.paths;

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
    const paths = [...open.slice(0, 1000).map(pathOf), ...this.leftBehind];
    const text = JSON.stringify({
      time: Date.now(),
      isPageOpen: isPageOpen && open.length > 0,
      paths,
    });
    attempt(() => localStorage.setItem(this.storageName, text));
  }

  private draw(): void {
    const { length } = this.leftBehind;
    const names = this.leftBehind.slice(0, 3).join(', ');
    const more = length > 3 ? ` and ${length - 3} more` : '';
    const it = length === 1 ? 'it' : 'them';
    const advice = `Picking ${it} again, in the same folder, resumes ${it}.`;
    byId('unfinished-text').textContent = length ? `Unfinished: ${names}${more}. ${advice}` : '';
    byId('unfinished').hidden = length === 0;
  }
}
