// Choosing what to upload: by a picker, a drop, a paste or a note.

import { ignore } from '../../common/attempt.ts';
import { byId, isTextField, onClick } from '../dom.ts';
import { findDropTarget, isOwnDrag, markDropTarget } from '../listing/dragging.ts';
import { listSome, waitForYes } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { urlOfPath } from '../paths.ts';
import { sendRequest } from '../requests.ts';
import type { UploadQueue } from './queue.ts';

const PREVIEW_PIXELS = 800;

/** A file, or a folder that has yet to be read. */
type Transferred = File | FileSystemEntry;
type Upload = (transferred: Transferred[], folder: string) => Promise<void>;

export function startPicking(queue: UploadQueue, loader: PageLoader): void {
  onClick('[data-picks=files]', () => byId('files').click());
  onClick('[data-picks=folder]', () => byId('folder').click());
  onClick('[data-action="New note"]', () => openNote(queue, findCurrentFolder() ?? ''));
  document.addEventListener('change', ({ target }) => {
    const input = target as HTMLInputElement;
    const folder = findCurrentFolder();
    if (input.type !== 'file' || folder === undefined) return;
    for (const file of input.files ?? []) {
      queue.add(file, folder, file.webkitRelativePath.replace(/[^/]*$/, ''));
    }
    input.value = '';
  });

  const upload: Upload = async (transferred, folder) => {
    const add = (one: Transferred) =>
      one instanceof File ? queue.add(one, folder) : addDropped(queue, one, folder, '');
    await Promise.all(transferred.map(add));
    // An empty folder is no job of the queue, whose end refreshes the listing.
    if (transferred.some((one) => !(one instanceof File))) await loader.refresh();
  };
  for (const type of ['dragenter', 'dragover', 'dragleave', 'drop'] as const) {
    document.addEventListener(type, (event) => takeDrag(event, queue, upload));
  }
  document.addEventListener('paste', (event) => takePaste(event, queue, upload));
}

/** Read at each use, since the page may have moved on. Nothing where it takes no uploads. */
function findCurrentFolder(): string | undefined {
  const folder = document.querySelector<HTMLElement>('#upload')?.dataset.folder;
  return folder === undefined ? undefined : decodeURIComponent(folder);
}

/** Files go into the folder that they are dropped on, and elsewhere into the page's own. */
function takeDrag(event: DragEvent, queue: UploadQueue, upload: Upload): void {
  const data = event.dataTransfer;
  // A browser offers a dragged image of the page as a file.
  if (!data?.types.includes('Files') || isOwnDrag(data)) return;
  event.preventDefault();

  const target = findDropTarget(event);
  const targetFolder = target?.may.includes('upload') ? [...target.path, ''].join('/') : undefined;
  const folder = target ? targetFolder : findCurrentFolder();
  const isOver = folder !== undefined && ['dragenter', 'dragover'].includes(event.type);
  markDropTarget(isOver ? target : undefined);
  document.body.classList.toggle('dropping', isOver && !target);

  if (folder === undefined) data.dropEffect = 'none';
  if (folder === undefined || event.type !== 'drop') return;
  if (target) queue.noteDestination({ folder, mayRead: target.may.includes('read') });
  void upload(readTransfer(data), folder);
}

/** A paste may be a mistake, so it publishes nothing until the user has seen it and said yes. */
async function takePaste(event: ClipboardEvent, queue: UploadQueue, upload: Upload): Promise<void> {
  const data = event.clipboardData;
  const folder = findCurrentFolder();
  const isForOthers = isTextField(event.target) || document.querySelector('dialog[open]');
  if (!data || folder === undefined || isForOthers) return;
  event.preventDefault();

  const transferred = readTransfer(data);
  const text = data.getData('text/plain');
  if (transferred.length) {
    if (await confirmPaste(transferred)) await upload(transferred, folder);
  } else if (text.trim()) openNote(queue, folder, text);
}

/** Call it while the event is being handled: after that, the browser empties `data`. */
function readTransfer(data: DataTransfer): Transferred[] {
  return [...data.items].flatMap((item): Transferred | [] => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? entry : (item.getAsFile() ?? []);
  });
}

/** `below` is the entry's folder within what was dropped. Resolves once all of it has been read. */
async function addDropped(
  queue: UploadQueue,
  entry: FileSystemEntry,
  folder: string,
  below: string,
) {
  try {
    if (entry.isFile) {
      const fileEntry = entry as FileSystemFileEntry;
      queue.add(await new Promise<File>((done, fail) => fileEntry.file(done, fail)), folder, below);
      return;
    }

    // Made here, so that an empty folder is kept. If this fails, each file in it will say why.
    const path = `${below}${entry.name}/`;
    await sendRequest('MKCOL', urlOfPath((folder + path).split('/')));

    // A reader gives at most 100 entries a time.
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const readSome = () =>
      new Promise<FileSystemEntry[]>((ok, fail) => reader.readEntries(ok, fail));
    for (let some = await readSome(); some.length; some = await readSome()) {
      await Promise.all(some.map((child) => addDropped(queue, child, folder, path)));
    }
  } catch {
    queue.add(new File([], entry.name), folder, below, 'This device could not read it');
  }
}

function confirmPaste(transferred: Transferred[]): Promise<boolean> {
  const names = transferred.map(({ name }) => name);
  listSome(byId('pasted-names'), names);
  void showPreview(transferred);
  const answer = waitForYes(byId('pasted'));
  byId('pasted-yes').focus();
  return answer;
}

/** A screenshot's name says nothing, so it is shown. */
async function showPreview([first, ...others]: Transferred[]): Promise<void> {
  // Each paste gets a canvas of its own, so a slow image is never drawn for a later one.
  const canvas = byId('pasted-picture').cloneNode() as HTMLCanvasElement;
  canvas.hidden = true;
  byId('pasted-picture').replaceWith(canvas);
  if (others.length || !(first instanceof File) || !first.type.startsWith('image/')) return;
  const image = await createImageBitmap(first).catch(ignore);
  if (!image) return;

  const scale = Math.min(1, PREVIEW_PIXELS / Math.max(image.width, image.height));
  canvas.width = Math.ceil(image.width * scale);
  canvas.height = Math.ceil(image.height * scale);
  canvas.getContext('2d')?.drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.hidden = false;
  image.close();
}

/**
 * What was typed stays until it is saved, in case the dialog is closed by mistake. `pasted` goes
 * below such a draft, and is taken out again if the dialog is closed with no edit.
 */
function openNote(queue: UploadQueue, folder: string, pasted = ''): void {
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
