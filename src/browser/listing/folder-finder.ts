// Finding the folder that a typed text means.

import { isPathWithin, type Path, urlOfPath } from '../changes/paths.ts';
import { fetchEntries, type Listed } from './fetch-entries.ts';

export type FoundFolder = {
  path: Path;
  /** How many folders at the end of the path do not exist. */
  missing: number;
  /** Whether the path ends at a file, which no folder can be in. */
  isFile?: boolean;
  /** A folder that the text would also fit, from the top. */
  namesake?: Path;
};

/** It asks for each listing once, so make a new one when they may have changed. */
export class FolderFinder {
  private readonly listings = new Map<string, Promise<Listed[] | undefined>>();

  /** A text with no slash at its start is looked for in `shown`, and failing that at the top. */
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
      const entry = isKnown ? { name: step, type: 'folder' } : await this.look(path, step, missing);
      path.push(entry?.name ?? step.trim());
      if (!entry) missing++;
      else if (entry.type !== 'folder') return { path, missing, isFile: true };
    }
    return { path, missing };
  }

  /** Stray spaces and the wrong case are forgiven, unless an entry is spelt just so. */
  private async look(folder: Path, typed: string, missing: number): Promise<Listed | undefined> {
    if (missing) return;
    const entries = await this.list(folder);
    // What cannot be listed is left for the server to judge.
    if (!entries) return { name: typed.trim(), type: 'folder' };

    const loosen = (name: string) => name.trim().normalize().toLowerCase();
    const alike = entries.filter(({ name }) => loosen(name) === loosen(typed));
    return (
      alike.find(({ name }) => name === typed) ??
      alike.find(({ name }) => name === typed.trim()) ??
      alike.find(({ type }) => type === 'folder')
    );
  }

  private list(path: Path): Promise<Listed[] | undefined> {
    const url = urlOfPath([...path, '']);
    const listing = this.listings.get(url) ?? fetchEntries(url);
    this.listings.set(url, listing);
    return listing;
  }
}

function isDots(step: string): boolean {
  return /^\.\.?$/.test(step.trim());
}

function exists({ missing, isFile }: FoundFolder): boolean {
  return !missing && !isFile;
}
