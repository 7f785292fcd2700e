// The part of the Move or Copy dialog that chooses the folder, and says where the entries will go.

import { getOrMake } from '../../common/maps.ts';
import { copyInto } from '../changes/copying.ts';
import { INTO_ITSELF, makeMissingFolders, moveInto, planTransfers } from '../changes/moving.ts';
import { type Change, nothingDone, type Report } from '../changes/report.ts';
import type { Progress } from '../changes/step.ts';
import { byId, create } from '../dom.ts';
import {
  foldName,
  formatPath,
  isDots,
  isPathWithin,
  type Path,
  pathOfUrl,
  urlOfEntry,
} from '../paths.ts';
import { fetchEntries, type Listed } from '../requests.ts';
import type { Item } from './item.ts';

export type TransferVerb = 'Move' | 'Copy';

export class FolderChooser {
  private readonly input = byId<HTMLInputElement>('ask-text');
  private finder = new FolderFinder();
  private verb: TransferVerb = 'Move';
  private items: Item[] = [];
  /** The folder whose subfolders are offered. */
  private shown: Path = [];
  /** Lookups are numbered, so that a late one never replaces a newer one. */
  private lastLookup = 0;

  constructor(submit: (change: Change) => void) {
    byId('ask-make').onclick = () =>
      submit((progress) => this.carryOut(progress, { mayMake: true }));
  }

  start(verb: TransferVerb, items: Item[], folder: Path): void {
    byId('ask-make').textContent = `Create and ${verb.toLowerCase()}`;
    this.verb = verb;
    this.items = items;
    this.finder = new FolderFinder();
    this.input.oninput = () => void this.followField();
    void this.showFolder(folder);
  }

  /** Takes the chooser out of the dialog. */
  reset(): void {
    this.lastLookup++;
    this.shown = [];
    this.input.oninput = null;
    byId('ask-folders').replaceChildren();
    byId('ask-place').textContent = '';
    offerToMake(false);
  }

  /** Only the button that says so makes a folder, so a typo and Enter make none. */
  async carryOut(progress: Progress, { mayMake = false } = {}): Promise<Report> {
    const { verb, items } = this;
    const found = await this.finder.find(this.input.value, this.shown);
    if (progress.signal.aborted) return nothingDone();
    const obstacle = findObstacle(verb, items, found);
    this.describe(found);
    if (obstacle) {
      byId('ask-place').textContent = '';
      return nothingDone(obstacle);
    }
    if (found.missing && !mayMake) {
      byId('ask-make').focus();
      return nothingDone();
    }

    this.finder = new FolderFinder(); // Another try must see what has changed by then.
    await makeMissingFolders(found.path, found.missing);
    return (verb === 'Copy' ? copyInto : moveInto)(items, found.path, progress);
  }

  /** Puts a folder into the field, with a button for the one above it and each one below. */
  private async showFolder(path: Path): Promise<void> {
    this.shown = path;
    this.input.value = formatPath([...path, '']);
    void this.followField();
    const names = await this.finder.listFolders(path);
    if (this.shown !== path) return; // The dialog has moved on.

    const moving = new Set(this.items.map(({ url }) => formatPath(pathOfUrl(url))));
    const buttons = names
      .filter((name) => !moving.has(formatPath([...path, name])))
      .map((name) => this.makeButton(name, [...path, name]));
    if (path.length) buttons.unshift(this.makeButton('↑ Up', path.slice(0, -1), 'repeats'));

    const hadFocus = byId('ask-folders').contains(document.activeElement);
    byId('ask-folders').replaceChildren(...buttons);
    if (hadFocus) buttons[0]?.focus();
  }

  private makeButton(label: string, path: Path, className = ''): HTMLButtonElement {
    const onclick = () => this.input.readOnly || this.showFolder(path);
    return create('button', { type: 'button', textContent: label, className, onclick });
  }

  private async followField(): Promise<void> {
    const number = ++this.lastLookup;
    byId('ask-error').textContent = '';
    const found = await this.finder.find(this.input.value, this.shown);
    if (number === this.lastLookup) this.describe(found);
  }

  private describe(found: FoundFolder): void {
    byId('ask-place').textContent = describeTransfer(this.verb, this.items, found);
    offerToMake(found.missing > 0 && !findObstacle(this.verb, this.items, found));
  }
}

/** Where the entries will go, or why none can. */
export function describeTransfer(verb: TransferVerb, items: Item[], found: FoundFolder): string {
  const { path, missing, namesake } = found;
  const obstacle = findObstacle(verb, items, found);
  if (obstacle) return obstacle;
  if (missing) return `There is no folder ${formatPath(path)} yet.`;
  const [one, many] = verb === 'Copy' ? ['The copy goes', 'The copies go'] : ['It goes', 'They go'];
  const way = `${items.length === 1 ? one : many} to ${formatPath(path)}.`;
  return namesake ? `${way} For the one at the top, type ${formatPath(namesake)}.` : way;
}

function findObstacle(verb: TransferVerb, items: Item[], { path, isFile }: FoundFolder) {
  if (isFile) return `${formatPath(path)} is a file, not a folder.`;
  const { possible, moves, refused } = planTransfers(items, path);
  if ((verb === 'Copy' ? possible : moves).length) return;
  if (refused.length) return `${INTO_ITSELF}.`;
  const subject = items.length === 1 ? 'It is' : 'They are';
  return `${subject} in ${formatPath(path)} now. Choose a folder, or type its name.`;
}

function offerToMake(isOffered: boolean): void {
  byId('ask-make').hidden = !isOffered;
  byId('ask-go').hidden = isOffered;
}

type FoundFolder = {
  path: Path;
  /** How many folders at the end of the path do not exist. */
  missing: number;
  /** Whether the path ends at a file, which no folder can be in. */
  isFile?: boolean;
  /** A folder that the text would also fit, from the root. */
  namesake?: Path;
};

/** It asks for each listing once, so make a new one when they may have changed. */
export class FolderFinder {
  private readonly listings = new Map<string, Promise<Listed[] | undefined>>();

  /** A text with no slash at its start is looked for in `shown`, and failing that in the root. */
  async find(text: string, shown: Path): Promise<FoundFolder> {
    const steps = text.split('/').filter((step) => step.trim());
    if (/^\s*\//.test(text)) return this.walk([], steps, shown);

    const near = await this.walk(shown, steps, shown);
    if (!shown.length || !steps.length || steps.some(isDots)) return near;
    const far = await this.walk([], steps, shown);
    if (!exists(far)) return near;
    return exists(near) ? { ...near, namesake: far.path } : far;
  }

  async listFolders(path: Path): Promise<string[]> {
    const entries = (await this.list(path)) ?? [];
    return entries.filter(({ type }) => type === 'folder').map(({ name }) => name);
  }

  /** `known` exists, which saves listing the folders above it. */
  private async walk(start: Path, steps: string[], known: Path): Promise<FoundFolder> {
    const path = [...start];
    let missing = 0;
    for (const step of steps) {
      if (step.trim() === '..') {
        path.pop();
        missing = Math.max(0, missing - 1);
      }
      if (isDots(step)) continue;

      const isKnown = isPathWithin(known, [...path, step]);
      const entry = isKnown
        ? { name: step, type: 'folder' }
        : await this.lookUp(path, step, missing);
      path.push(entry?.name ?? step.trim());
      if (!entry) missing++;
      else if (entry.type !== 'folder') return { path, missing, isFile: true };
    }
    return { path, missing };
  }

  /** Stray spaces and the wrong case are forgiven, unless an entry has just that name. */
  private async lookUp(folder: Path, typed: string, missing: number): Promise<Listed | undefined> {
    if (missing) return;
    const entries = await this.list(folder);
    // What cannot be listed is left for the server to judge.
    if (!entries) return { name: typed.trim(), type: 'folder' };

    const wanted = foldName(typed.trim());
    const alike = entries.filter(({ name }) => foldName(name.trim()) === wanted);
    return (
      alike.find(({ name }) => name === typed) ??
      alike.find(({ name }) => name === typed.trim()) ??
      alike.find(({ type }) => type === 'folder')
    );
  }

  private list(path: Path): Promise<Listed[] | undefined> {
    const url = urlOfEntry(path, true);
    return getOrMake(this.listings, url, () => fetchEntries(url));
  }
}

function exists({ missing, isFile }: FoundFolder): boolean {
  return !missing && !isFile;
}
