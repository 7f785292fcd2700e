// Choosing what to upload.

import { encodePath } from '../../common/urls.ts';
import { byId, onClick } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';
import { sendRequest } from '../requests.ts';
import type { UploadQueue } from './queue.ts';

/** The ways that files get into the queue: the pickers, dropping, pasting and a note. */
export function startPicking(queue: UploadQueue, loader: PageLoader): void {
  // Read at each use, since the page may have moved on. Nothing where it takes no uploads.
  const currentFolder = () => {
    const folder = document.querySelector<HTMLElement>('#upload')?.dataset.folder;
    return folder === undefined ? undefined : decodeURIComponent(folder);
  };

  onClick('[data-picks=files]', () => byId('files').click());
  onClick('[data-picks=folder]', () => byId('folder').click());
  onClick('[data-action="New note"]', () => openNote(queue, currentFolder() ?? ''));
  document.addEventListener('change', ({ target }) => {
    const input = target as HTMLInputElement;
    const folder = currentFolder();
    if (input.type !== 'file' || folder === undefined) return;
    for (const file of input.files ?? []) {
      queue.add(file, folder, file.webkitRelativePath.replace(/[^/]*$/, ''));
    }
    input.value = '';
  });

  for (const type of ['dragover', 'dragleave', 'drop', 'paste'] as const) {
    document.addEventListener(type, async (event) => {
      const folder = currentFolder();
      if (folder === undefined) return;
      const hadFolders = await takeTransfer(queue, folder, event);
      if (hadFolders) await loader.refresh();
    });
  }
}

/** Queues what was dropped or pasted. Resolves, once all is read, to whether it held folders. */
async function takeTransfer(queue: UploadQueue, folder: string, event: DragEvent | ClipboardEvent) {
  const data = 'clipboardData' in event ? event.clipboardData : event.dataTransfer;
  if (!data?.types.includes('Files')) {
    const isTyping = document.querySelector('dialog[open], :is(textarea, [type=search]):focus');
    const text = event.type === 'paste' && !isTyping ? data?.getData('text/plain') : '';
    if (text?.trim()) queue.add(new File([text], nameNote()), folder);
    return false;
  }

  event.preventDefault();
  document.body.classList.toggle('dropping', event.type === 'dragover');
  if (event.type.startsWith('drag')) return false;

  const reading: Promise<void>[] = [];
  for (const item of data.items) {
    const entry = item.webkitGetAsEntry();
    const file = item.getAsFile();
    if (entry?.isDirectory) reading.push(addDropped(queue, entry, folder, ''));
    else if (file) queue.add(file, folder);
  }
  await Promise.all(reading);
  return reading.length > 0;
}

async function addDropped(queue: UploadQueue, entry: FileSystemEntry, top: string, below: string) {
  try {
    if (entry.isFile) {
      const fileEntry = entry as FileSystemFileEntry;
      queue.add(await new Promise<File>((done, fail) => fileEntry.file(done, fail)), top, below);
      return;
    }

    // Made here, so that an empty folder is kept. If this fails, each file in it will say why.
    const path = `${below}${entry.name}/`;
    await sendRequest('MKCOL', `${document.body.dataset.base}/browse/${encodePath(top + path)}`);

    // A reader gives at most 100 entries a time.
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const readSome = () =>
      new Promise<FileSystemEntry[]>((ok, fail) => reader.readEntries(ok, fail));
    for (let some = await readSome(); some.length; some = await readSome()) {
      await Promise.all(some.map((child) => addDropped(queue, child, top, path)));
    }
  } catch {
    queue.add(new File([], entry.name), top, below, 'This device could not read it');
  }
}

/** What was typed stays until it is saved, in case the dialog is closed by mistake. */
function openNote(queue: UploadQueue, folder: string): void {
  const dialog = byId<HTMLDialogElement>('note');
  const text = byId<HTMLTextAreaElement>('note-text');
  const name = byId<HTMLInputElement>('note-name');
  name.value = nameNote();
  byId('note-cancel').onclick = () => dialog.close();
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
