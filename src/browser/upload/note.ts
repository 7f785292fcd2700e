// The dialog that saves a text as a file.

import { byId } from '../dom.ts';
import type { UploadQueue } from './queue.ts';

/**
 * What was typed stays until it is saved, in case the dialog is closed by mistake. `pasted` goes
 * below such a draft, and is taken out again if the dialog is closed with no edit.
 */
export function openNote(queue: UploadQueue, folder: string, pasted = ''): void {
  const dialog = byId<HTMLDialogElement>('note');
  const text = byId<HTMLTextAreaElement>('note-text');
  const name = byId<HTMLInputElement>('note-name');
  const draft = text.value;
  if (!draft) name.value = nameNote();
  text.value = [draft, pasted].filter(Boolean).join('\n\n');

  const unedited = text.value;
  const dropPasted = () => {
    if (text.value === unedited) text.value = draft;
  };
  dialog.oncancel = dropPasted;
  byId('note-cancel').onclick = () => {
    dropPasted();
    dialog.close();
  };
  dialog.onsubmit = () => {
    const fileName = name.value.replaceAll('/', '-').replace(/(\.txt)?$/i, '.txt');
    queue.add(new File([text.value], fileName), folder);
    text.value = '';
  };
  dialog.showModal();
}

/** `Note 2026-12-21 08.00.05.txt`, in local time. */
function nameNote(): string {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString();
  return `Note ${local.slice(0, 19).replace('T', ' ').replaceAll(':', '.')}.txt`;
}
