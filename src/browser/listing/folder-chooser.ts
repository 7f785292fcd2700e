// The part of the Move dialog that chooses the folder, and says where the entries will go.

import type { Progress } from '../changes/bulk.ts';
import { makeMissingFolders } from '../changes/making-folders.ts';
import { INTO_ITSELF, moveInto, planMoves } from '../changes/moving.ts';
import { formatPath, type Path, pathOfUrl } from '../changes/paths.ts';
import type { Change, Report } from '../changes/runner.ts';
import { byId } from '../dom.ts';
import { FolderFinder, type FoundFolder } from './folder-finder.ts';
import type { Item } from './item.ts';

export class FolderChooser {
  private readonly input = byId<HTMLInputElement>('ask-text');
  private finder = new FolderFinder();
  private items: Item[] = [];
  /** The folder whose subfolders are offered. */
  private shown: Path = [];
  /** Lookups are numbered, so that a late one never replaces a newer one. */
  private lastLookup = 0;

  constructor(submit: (change: Change) => void) {
    byId('ask-make').onclick = () => submit((progress) => this.move(progress, { mayMake: true }));
  }

  start(items: Item[], folder: Path): void {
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

  /** Only the button that says so makes a folder, so a slip and Enter make none. */
  async move(progress: Progress, { mayMake = false } = {}): Promise<Report> {
    const { items } = this;
    const found = await this.finder.find(this.input.value, this.shown);
    if (progress.signal.aborted) return { done: '', problems: [] };
    const obstacle = this.findObstacle(found);
    this.describe(found);
    if (obstacle) {
      byId('ask-place').textContent = '';
      return { done: '', problems: [obstacle] };
    }
    if (found.missing && !mayMake) {
      byId('ask-make').focus();
      return { done: '', problems: [] };
    }

    this.finder = new FolderFinder(); // Another try must see what has changed by then.
    const problem = await makeMissingFolders(found.path, found.missing);
    return problem ? { done: '', problems: [problem] } : moveInto(items, found.path, progress);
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
    if (path.length) buttons.unshift(this.makeButton('↑ Up', path.slice(0, -1)));

    const hadFocus = byId('ask-folders').contains(document.activeElement);
    byId('ask-folders').replaceChildren(...buttons);
    if (hadFocus) buttons[0]?.focus();
  }

  private makeButton(label: string, path: Path): HTMLButtonElement {
    const button = document.createElement('button');
    button.onclick = () => this.input.readOnly || this.showFolder(path);
    return Object.assign(button, { type: 'button', textContent: label });
  }

  private async followField(): Promise<void> {
    const number = ++this.lastLookup;
    byId('ask-error').textContent = '';
    const found = await this.finder.find(this.input.value, this.shown);
    if (number === this.lastLookup) this.describe(found);
  }

  private describe(found: FoundFolder): void {
    const obstacle = this.findObstacle(found);
    byId('ask-place').textContent = obstacle ?? this.describeWay(found);
    offerToMake(found.missing > 0 && !obstacle);
  }

  private describeWay({ path, missing, namesake }: FoundFolder): string {
    if (missing) return `There is no folder ${formatPath(path)} yet.`;
    const way = `${this.items.length === 1 ? 'It goes' : 'They go'} to ${formatPath(path)}.`;
    return namesake ? `${way} For the one at the top, type ${formatPath(namesake)}.` : way;
  }

  /** Why none of the entries can go there, if so. */
  private findObstacle({ path, isFile }: FoundFolder): string | undefined {
    if (isFile) return `${formatPath(path)} is a file, not a folder.`;
    const { moves, intoItself } = planMoves(this.items, path);
    if (moves.length) return;
    if (intoItself.length) return `${INTO_ITSELF}.`;
    const subject = this.items.length === 1 ? 'It is' : 'They are';
    return `${subject} in ${formatPath(path)} now. Choose a folder, or type its name.`;
  }
}

function offerToMake(isOffered: boolean): void {
  byId('ask-make').hidden = !isOffered;
  byId('ask-go').hidden = isOffered;
}
