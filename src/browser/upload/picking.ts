// Choosing what to upload.

import { byId, onClick } from '../dom.ts';
import { findDropTarget, isOwnDrag, markDropTarget } from '../drop-targets.ts';
import type { PageLoader } from '../navigation.ts';
import { isTextField } from '../text-fields.ts';
import { openNote } from './note.ts';
import { confirmPaste } from './pasted-files.ts';
import type { UploadQueue } from './queue.ts';
import { queueTransferred, readTransfer, type Transferred } from './transfers.ts';

type Upload = (transferred: Transferred[], folder: string) => Promise<void>;

/** The ways that files get into the queue: the pickers, dropping, pasting and a note. */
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
    await queueTransferred(queue, transferred, folder);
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
  // A browser offers a dragged picture of the page as a file.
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

/** A paste may be a slip, so it publishes nothing until the user has seen it and said yes. */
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
