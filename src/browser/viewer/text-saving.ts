// Saving an edited text, so that no version of the file is lost.

import { encodeName } from '../../common/urls.ts';
import { makeMissingFolders } from '../changes/moving.ts';
import type { Step } from '../changes/step.ts';
import { MAX_EDIT_COPIES } from '../limits.ts';
import { type Path, pathOfUrl, splitExtension, splitUrl, urlOfEntry } from '../paths.ts';
import { fetchFresh, fetchVersion, unlessCode } from '../requests.ts';
import { readTextFile, type TextFile } from './text.ts';
import { areSameBytes } from './text-format.ts';

/** The file as it was when the editing began. After a reload, only its version is known. */
type Original = { version: string; content?: Uint8Array };
/** The name that the text was saved under, in the file's folder, and what to tell the user. */
type Outcome = { name: string; report: string };
type Bytes = Uint8Array<ArrayBuffer>;

/** Short enough to leave space for an addition, even at four bytes a character. */
const STEM_CHARACTERS = 50;

/** Its requests are conditional, so the server need not know a repeat. */
export function stepToSave(url: string, bytes: Bytes, original: Original): Step<Outcome> {
  return {
    send: () => saveText(url, bytes, original),
    async look() {
      const { name } = splitUrl(url);
      return (await isSavedAt(url, bytes)) ? { name, report: `Saved “${name}”` } : undefined;
    },
  };
}

async function isSavedAt(url: string, bytes: Bytes): Promise<boolean> {
  const file = await readTextFile(url, Math.max(bytes.length, 1)).catch(unlessCode('not-found'));
  return file !== undefined && holds(file, bytes);
}

/** Throws, with the reason, if nothing was saved. A repeat makes no second copy. */
async function saveText(url: string, bytes: Bytes, original: Original): Promise<Outcome> {
  const { folder, name } = splitUrl(url);
  const maxBytes = Math.max(bytes.length, original.content?.length ?? 0, 1);
  const file = await readTextFile(url, maxBytes).catch(unlessCode('not-found'));

  if (!file) {
    const saved = await saveAsNew(folder, name, bytes);
    const news = 'The file was moved or deleted meanwhile.';
    return { name: saved, report: `${news} Your text is saved as a new file, “${saved}”.` };
  }

  // An earlier try may have arrived although its answer did not.
  const isSaved =
    holds(file, bytes) ||
    (isUnchanged(file, original) && (await putIf(url, { 'if-match': file.version }, bytes)));
  if (isSaved) return { name, report: `Saved “${name}”` };

  const saved = await saveBeside(folder, name, bytes);
  const news = 'The file was changed elsewhere meanwhile, and keeps those changes.';
  return { name: saved, report: `${news} Your text is saved beside it, as “${saved}”.` };
}

function holds(file: TextFile, bytes: Uint8Array): boolean {
  return file.size === bytes.length && areSameBytes(file.content, bytes);
}

/** The bytes are the better judge, since a backup or a `chmod` gives a file a new version. */
function isUnchanged(file: TextFile, { version, content }: Original): boolean {
  return content ? holds(file, content) : file.version === version;
}

/** Whether the condition held. */
async function putIf(url: string, condition: Record<string, string>, bytes: Bytes) {
  const saving = fetchFresh('PUT', url, condition, bytes);
  return Boolean(await saving.catch(unlessCode('condition-failed')));
}

async function putIfFree(folder: string, name: string, bytes: Bytes): Promise<boolean> {
  const url = folder + encodeName(name);
  return (await putIf(url, { 'if-none-match': '*' }, bytes)) || isSavedAt(url, bytes);
}

async function saveAsNew(folder: string, name: string, bytes: Bytes): Promise<string> {
  const path = pathOfUrl(folder);
  await makeMissingFolders(path, await countMissingFolders(path));
  return (await putIfFree(folder, name, bytes)) ? name : saveBeside(folder, name, bytes);
}

/** How many folders at the end of the path do not exist. */
async function countMissingFolders(path: Path): Promise<number> {
  const url = urlOfEntry(path, true);
  if (!path.length || (await fetchVersion(url))) return 0;
  return 1 + (await countMissingFolders(path.slice(0, -1)));
}

async function saveBeside(folder: string, name: string, bytes: Bytes): Promise<string> {
  const { stem, extension } = splitExtension(name);
  const shortStem = [...stem].slice(0, STEM_CHARACTERS).join('');
  for (let number = 1; number <= MAX_EDIT_COPIES; number++) {
    const copy = `${shortStem} (my version${number > 1 ? ` ${number}` : ''})${extension}`;
    if (await putIfFree(folder, copy, bytes)) return copy;
  }
  throw new Error('The file was changed elsewhere, and there is no free name for a copy');
}
