// Reading what was dropped or pasted, folders and all.

import { ignore } from '../../common/attempt.ts';
import { urlOfPath } from '../paths.ts';
import { fetchFresh } from '../requests.ts';
import type { Destination, Picked } from './job.ts';

/** A file, or a folder that has yet to be read. */
export type Transferred = File | FileSystemEntry;

/** Each folder's path ends in a slash, and comes before those inside it. */
type Dropped = { files: Picked[]; folders: string[] };

/** Call it while the event is being handled: after that, the browser empties `data`. */
export function readTransfer(data: DataTransfer): Transferred[] {
  return [...data.items].flatMap((item): Transferred | [] => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? entry : (item.getAsFile() ?? []);
  });
}

export async function readDropped(transferred: Transferred[]): Promise<Dropped> {
  const dropped: Dropped = { files: [], folders: [] };
  const read = (one: Transferred) =>
    one instanceof File ? dropped.files.push({ file: one }) : readEntry(dropped, one, '');
  await Promise.all(transferred.map(read));
  return dropped;
}

/** `below` is the entry's folder within what was dropped. */
async function readEntry(dropped: Dropped, entry: FileSystemEntry, below: string): Promise<void> {
  try {
    if (entry.isFile) {
      const fileEntry = entry as FileSystemFileEntry;
      const file = await new Promise<File>((done, fail) => fileEntry.file(done, fail));
      dropped.files.push({ file, below });
      return;
    }
    const path = `${below}${entry.name}/`;
    dropped.folders.push(path);

    // A reader gives at most 100 entries a time.
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const readSome = () =>
      new Promise<FileSystemEntry[]>((ok, fail) => reader.readEntries(ok, fail));
    for (let some = await readSome(); some.length; some = await readSome()) {
      await Promise.all(some.map((child) => readEntry(dropped, child, path)));
    }
  } catch {
    const problem = 'This device could not read it';
    dropped.files.push({ file: new File([], entry.name), below, problem });
  }
}

/** So that an empty folder is kept. If one fails, each file in it will say why. */
export async function makeDroppedFolders(folders: string[], destination: Destination) {
  if (destination.isSendersOwn) return;
  const making = new Map<string, Promise<unknown>>();
  for (const path of folders) {
    const folder = destination.folder + path;
    const make = async () => {
      await making.get(path.replace(/[^/]*\/$/, ''));
      const isMade = await fetchFresh('MKCOL', urlOfPath(folder.split('/'))).catch(ignore);
      if (isMade) destination.known.add(folder);
    };
    making.set(path, make());
  }
  await Promise.all(making.values());
}
