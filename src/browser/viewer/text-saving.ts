// Saving an edited text, so that no version of the file is lost.

import { encodeName } from '../../common/urls.ts';
import { urlOfPath } from '../changes/paths.ts';
import { fetchFresh, unlessStatus } from './fetch-fresh.ts';
import { splitEnding, splitUrl } from './names.ts';
import { readTextFile, type TextFile } from './text-file.ts';
import { areSameBytes } from './text-format.ts';

/** The file as it was when the editing began. After a reload, only its version is known. */
export type Original = { version: string; content?: Uint8Array };
/** The name that the text was saved under, in the file's folder, and what to tell the user. */
type Outcome = { name: string; report: string };
type Bytes = Uint8Array<ArrayBuffer>;

/** Short enough to leave room for an addition, even at four bytes a character. */
const STEM_CHARACTERS = 50;
const MOST_COPIES = 100;

/** Throws, with the reason, if nothing was saved. */
export async function saveText(url: string, bytes: Bytes, original: Original): Promise<Outcome> {
  const { folder, name } = splitUrl(url);
  const maxBytes = Math.max(bytes.length, original.content?.length ?? 0, 1);
  const file = await readTextFile(url, maxBytes).catch(unlessStatus(404));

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
  return Boolean(await fetchFresh('PUT', url, condition, bytes).catch(unlessStatus(412)));
}

function putIfFree(folder: string, name: string, bytes: Bytes): Promise<boolean> {
  return putIf(folder + encodeName(name), { 'if-none-match': '*' }, bytes);
}

async function saveAsNew(folder: string, name: string, bytes: Bytes): Promise<string> {
  await makeMissingFolders(folder);
  return (await putIfFree(folder, name, bytes)) ? name : saveBeside(folder, name, bytes);
}

async function makeMissingFolders(folder: string): Promise<void> {
  const isTop = folder === urlOfPath([]);
  if (isTop || (await fetchFresh('HEAD', folder).catch(unlessStatus(404)))) return;
  await makeMissingFolders(splitUrl(folder.slice(0, -1)).folder);
  await fetchFresh('MKCOL', folder);
}

async function saveBeside(folder: string, name: string, bytes: Bytes): Promise<string> {
  const { stem, ending } = splitEnding(name);
  const shortStem = [...stem].slice(0, STEM_CHARACTERS).join('');
  for (let number = 1; number <= MOST_COPIES; number++) {
    const copy = `${shortStem} (my version${number > 1 ? ` ${number}` : ''})${ending}`;
    if (await putIfFree(folder, copy, bytes)) return copy;
  }
  throw new Error('The file was changed elsewhere, and there is no free name for a copy');
}
