// Choosing what to upload: by a picker, a drop, a paste or a note.

import { ignore } from '../../common/attempt.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import { byId, isTextField, onClick } from '../dom.ts';
import { type DropTarget, findDropTarget, isOwnDrag, markDropTarget } from '../listing/dragging.ts';
import { listSome, showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { waitForYes } from '../questions.ts';
import { makeDroppedFolders, readDropped, readTransfer, type Transferred } from './dropped.ts';
import type { Destination } from './job.ts';
import { NoteDialog, nameNote } from './note.ts';
import type { UploadQueue } from './queue.ts';
import { askForSendersFolder, keepSendersName } from './senders-name.ts';

const PREVIEW_PIXELS = 800;
/** The picker gives only files, so the page cannot tell whether there was such a folder. */
const EMPTY_FOLDERS = 'The folder picker leaves out empty folders.';

type Upload = (transferred: Transferred[], destination: Destination) => Promise<void>;

export function startPicking(queue: UploadQueue, loader: PageLoader, runner: ChangeRunner): void {
  const note = new NoteDialog(queue, runner);
  keepSendersName(loader);
  onClick('[data-picks=files]', () => findDestination() && byId('files').click());
  onClick('[data-picks=folder]', () => findDestination() && byId('folder').click());
  onClick('[data-action="New note"]', () => {
    const destination = findDestination();
    if (destination) note.open(destination);
  });
  document.addEventListener('change', ({ target }) => takePick(target as HTMLInputElement, queue));

  const upload: Upload = async (transferred, destination) => {
    const { files, folders } = await readDropped(transferred);
    queue.beginPick();
    if (!folders.length) return queue.addPick(files, destination);
    await queue.addPick(files, destination, () => makeDroppedFolders(folders, destination));
    // An empty folder is no job of the queue, whose end refreshes the listing.
    await loader.refresh();
  };
  for (const type of ['dragenter', 'dragover', 'dragleave', 'drop'] as const) {
    document.addEventListener(type, (event) => takeDrag(event, upload));
  }
  document.addEventListener('paste', (event) => takePaste(event, note, upload));
}

/**
 * Read at each use, since the page may have moved on. Nothing where it takes no uploads, and
 * nothing while it asks for the sender's name.
 */
function findDestination(): Destination | undefined {
  const { folder, exists, mayRead } = document.querySelector<HTMLElement>('#upload')?.dataset ?? {};
  if (folder === undefined) return;
  if (document.querySelector('#sender')) {
    const own = askForSendersFolder();
    return own ? { folder: own, mayRead: false, isSendersOwn: true, known: new Set() } : undefined;
  }
  const path = decodeURIComponent(folder);
  const known = new Set(exists === 'true' ? [path] : []);
  return { folder: path, mayRead: mayRead === 'true', known };
}

function takePick(input: HTMLInputElement, queue: UploadQueue): void {
  if (input.type !== 'file') return;
  const destination = findDestination();
  const files = [...(input.files ?? [])];
  const isFolder = input === byId('folder');
  input.value = '';
  if (!files.length && isFolder) showToast(`There is no file in that folder. ${EMPTY_FOLDERS}`);
  if (!files.length || !destination) return;

  queue.beginPick(isFolder ? EMPTY_FOLDERS : '');
  const toPicked = (file: File) => ({ file, below: file.webkitRelativePath.replace(/[^/]*$/, '') });
  void queue.addPick(files.map(toPicked), destination);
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
  const isForOthers = isTextField(event.target) || document.querySelector('dialog[open]');
  const destination = isForOthers ? undefined : findDestination();
  if (!data || !destination) return;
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
