// Choosing what to upload: by a picker, a drop, a paste or a note.

import { ignore } from '../../common/attempt.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import { byId, isTextField, onClick } from '../dom.ts';
import { type DropTarget, findDropTarget, isOwnDrag, markDropTarget } from '../listing/dragging.ts';
import { listSome, showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { urlOfPath } from '../paths.ts';
import { waitForYes } from '../questions.ts';
import { fetchFresh } from '../requests.ts';
import type { Destination } from './job.ts';
import { NoteDialog, nameNote } from './note.ts';
import type { UploadQueue } from './queue.ts';

const PREVIEW_PIXELS = 800;
/** The picker gives only files, so the page cannot tell whether there was such a folder. */
const EMPTY_FOLDERS = 'The folder picker leaves out empty folders.';

/** A file, or a folder that has yet to be read. */
type Transferred = File | FileSystemEntry;
type Upload = (transferred: Transferred[], destination: Destination) => Promise<void>;

export function startPicking(queue: UploadQueue, loader: PageLoader, runner: ChangeRunner): void {
  const note = new NoteDialog(queue, runner);
  onClick('[data-picks=files]', () => byId('files').click());
  onClick('[data-picks=folder]', () => byId('folder').click());
  onClick('[data-action="New note"]', () => {
    const destination = findDestination();
    if (destination) note.open(destination);
  });
  document.addEventListener('change', ({ target }) => takePick(target as HTMLInputElement, queue));

  const upload: Upload = async (transferred, destination) => {
    const add = (one: Transferred) =>
      one instanceof File ? queue.add(one, destination) : addDropped(queue, one, destination, '');
    queue.beginPick();
    await Promise.all(transferred.map(add));
    // An empty folder is no job of the queue, whose end refreshes the listing.
    if (transferred.some((one) => !(one instanceof File))) await loader.refresh();
  };
  for (const type of ['dragenter', 'dragover', 'dragleave', 'drop'] as const) {
    document.addEventListener(type, (event) => takeDrag(event, upload));
  }
  document.addEventListener('paste', (event) => takePaste(event, note, upload));
}

/** Read at each use, since the page may have moved on. Nothing where it takes no uploads. */
function findDestination(): Destination | undefined {
  const { folder, exists, mayRead } = document.querySelector<HTMLElement>('#upload')?.dataset ?? {};
  if (folder === undefined) return;
  const path = decodeURIComponent(folder);
  const known = new Set(exists === 'true' ? [path] : []);
  return { folder: path, mayRead: mayRead === 'true', known };
}

function takePick(input: HTMLInputElement, queue: UploadQueue): void {
  const destination = findDestination();
  if (input.type !== 'file' || !destination) return;
  const files = [...(input.files ?? [])];
  const isFolder = input === byId('folder');
  input.value = '';
  if (files.length) queue.beginPick(isFolder ? EMPTY_FOLDERS : '');
  else if (isFolder) showToast(`There is no file in that folder. ${EMPTY_FOLDERS}`);
  for (const file of files) {
    queue.add(file, destination, file.webkitRelativePath.replace(/[^/]*$/, ''));
  }
}

/** Files go into the folder that they are dropped on, and elsewhere into the page's own. */
function takeDrag(event: DragEvent, upload: Upload): void {
  const data = event.dataTransfer;
  // A browser offers a dragged image of the page as a file.
  if (!data?.types.includes('Files') || isOwnDrag(data)) return;
  event.preventDefault();

  const target = findDropTarget(event);
  const destination = target ? toDestination(target) : findDestination();
  const isOver = destination !== undefined && ['dragenter', 'dragover'].includes(event.type);
  markDropTarget(isOver ? target : undefined);
  document.body.classList.toggle('dropping', isOver && !target);

  if (!destination) data.dropEffect = 'none';
  else if (event.type === 'drop') void upload(readTransfer(data), destination);
}

function toDestination({ path, may }: DropTarget): Destination | undefined {
  if (!may.includes('upload')) return;
  const folder = [...path, ''].join('/');
  return { folder, mayRead: may.includes('read'), known: new Set([folder]) };
}

/** A paste may be a mistake, so it publishes nothing until the user has seen it and said yes. */
async function takePaste(event: ClipboardEvent, note: NoteDialog, upload: Upload): Promise<void> {
  const data = event.clipboardData;
  const destination = findDestination();
  const isForOthers = isTextField(event.target) || document.querySelector('dialog[open]');
  if (!data || !destination || isForOthers) return;
  event.preventDefault();

  const transferred = readTransfer(data);
  const text = readOwnText(data, transferred);
  if (transferred.length) {
    const all = text ? [...transferred, new File([text], nameNote())] : transferred;
    if (await confirmPaste(all, text)) await upload(all, destination);
  } else if (text) note.open(destination, text);
}

/** A file manager adds the names or paths of what it copies, and those are no text to keep. */
function readOwnText(data: DataTransfer, transferred: Transferred[]): string {
  const text = data.getData('text/plain');
  const isPath = (line: string) =>
    transferred.some(({ name }) => line.endsWith(name) || line.endsWith(encodeURI(name)));
  const lines = text.split(/[\r\n]+/).filter((line) => line.trim());
  return lines.every(isPath) ? '' : text;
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
  destination: Destination,
  below: string,
) {
  try {
    if (entry.isFile) {
      const fileEntry = entry as FileSystemFileEntry;
      const file = await new Promise<File>((done, fail) => fileEntry.file(done, fail));
      queue.add(file, destination, below);
      return;
    }

    // Made here, so that an empty folder is kept. If this fails, each file in it will say why.
    const path = `${below}${entry.name}/`;
    const folder = destination.folder + path;
    const isMade = await fetchFresh('MKCOL', urlOfPath(folder.split('/'))).catch(ignore);
    if (isMade) destination.known.add(folder);

    // A reader gives at most 100 entries a time.
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const readSome = () =>
      new Promise<FileSystemEntry[]>((ok, fail) => reader.readEntries(ok, fail));
    for (let some = await readSome(); some.length; some = await readSome()) {
      await Promise.all(some.map((child) => addDropped(queue, child, destination, path)));
    }
  } catch {
    queue.add(new File([], entry.name), destination, below, 'This device could not read it');
  }
}

/** With a `text`, the last file is the note that holds it. */
function confirmPaste(transferred: Transferred[], text: string): Promise<boolean> {
  const names = transferred.map(({ name }) => name);
  listSome(byId('pasted-names'), names);
  byId('pasted-text').textContent = text;
  byId('pasted-text').hidden = !text;
  void showPreview(text ? transferred.slice(0, -1) : transferred);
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
