// The dialog for a new note.

import { nothingDone, type Report } from '../changes/report.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import type { Progress } from '../changes/step.ts';
import { byId, pause, warnBeforeUnload } from '../dom.ts';
import { type Destination, isOpen } from './job.ts';
import type { UploadQueue } from './queue.ts';

const CHECK_INTERVAL_MS = 50;

/** What was typed stays until the server has it, even if the dialog is closed by mistake. */
export class NoteDialog {
  private readonly element = byId<HTMLDialogElement>('note');
  private readonly text = byId<HTMLTextAreaElement>('note-text');
  private readonly name = byId<HTMLInputElement>('note-name');
  private readonly queue: UploadQueue;
  private readonly runner: ChangeRunner;

  constructor(queue: UploadQueue, runner: ChangeRunner) {
    this.queue = queue;
    this.runner = runner;
    warnBeforeUnload(() => this.element.open && this.text.value !== '');
  }

  /** `pasted` goes below a draft, and is taken out again if the dialog is closed with no edit. */
  open(destination: Destination, pasted = ''): void {
    const { element, text } = this;
    const draft = text.value;
    if (!draft) this.name.value = nameNote();
    text.value = [draft, pasted].filter(Boolean).join('\n\n');
    byId('note-error').textContent = '';

    let unedited = text.value;
    const dropPasted = () => {
      if (text.value === unedited) text.value = draft;
    };
    element.oncancel = dropPasted;
    byId('note-cancel').onclick = () => {
      dropPasted();
      element.close();
    };
    element.onsubmit = async (event) => {
      event.preventDefault();
      unedited = draft; // Whoever has tried to save it means to keep it.
      const save = (progress: Progress) => this.save(destination, progress);
      if (await this.runner.runInDialog(element, save)) element.close();
    };
    element.showModal();
  }

  /** The queue sends it as any other file, and goes on after a lost connection. */
  private async save(destination: Destination, { signal, show }: Progress): Promise<Report> {
    const { queue } = this;
    const text = this.text.value;
    queue.beginPick();
    const job = queue.add({ file: new File([text], toFileName(this.name.value)) }, destination);
    while (isOpen(job)) {
      if (signal.aborted) queue.cancel(job);
      if (job.state === 'running') show(job.note);
      // A note that is on its way cannot be called back.
      byId('note-cancel').hidden = job.state === 'running' && !job.note;
      await pause(CHECK_INTERVAL_MS);
    }
    byId('note-cancel').hidden = false;

    if (job.state !== 'saved') {
      queue.remove([job]);
      const reason = job.isHidden ? 'This server takes no hidden names' : job.note;
      return signal.aborted ? nothingDone() : nothingDone(`Not saved. ${reason}`);
    }
    if (this.text.value === text) this.text.value = '';
    return { done: job.note, problems: [] };
  }
}

/** A name with no extension of its own gets `.txt`. */
function toFileName(typed: string): string {
  const name = typed.trim().replaceAll('/', '-');
  return /.\.[a-z][a-z0-9]{0,7}$/i.test(name) ? name : `${name}.txt`;
}

/** `Note 2026-12-21 08.00.05.txt`, in local time. */
export function nameNote(): string {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString();
  return `Note ${local.slice(0, 19).replace('T', ' ').replaceAll(':', '.')}.txt`;
}
