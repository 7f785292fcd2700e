// Queueing the files and folders that were dropped or pasted.

import { urlOfPath } from '../changes/paths.ts';
import { sendRequest } from '../requests.ts';
import type { UploadQueue } from './queue.ts';

/** A file, or a folder that has yet to be read. */
export type Transferred = File | FileSystemEntry;

/** Call it while the event is being handled: after that, the browser empties `data`. */
export function readTransfer(data: DataTransfer): Transferred[] {
  return [...data.items].flatMap((item): Transferred | [] => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? entry : (item.getAsFile() ?? []);
  });
}

/** Resolves once every folder has been read. */
export async function queueTransferred(
  queue: UploadQueue,
  transferred: Transferred[],
  folder: string,
): Promise<void> {
  const add = (one: Transferred) =>
    one instanceof File ? queue.add(one, folder) : addDropped(queue, one, folder, '');
  await Promise.all(transferred.map(add));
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
    await sendRequest('MKCOL', urlOfPath((top + path).split('/')));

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
