// The dialog that asks for a name or a folder.

import { countOf } from '../../common/wording.ts';
import { makeFolder, rename } from '../changes/moving.ts';
import { type Change, nothingDone, type Report } from '../changes/report.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import { byId } from '../dom.ts';
import { announce, listSome } from '../messages.ts';
import { isDots, type Path, pathOfUrl } from '../paths.ts';
import { FolderChooser, type TransferVerb } from './folder-chooser.ts';
import { type Item, readExtent } from './item.ts';

type Question = {
  title: string;
  /** The entries that it is about. */
  names: string[];
  /** The field's label and first text. */
  label: string;
  text: string;
  button: string;
  change: Change;
};

/** Asks, and then carries out New folder, Rename, Move or Copy. */
export class AskDialog {
  private readonly element = byId<HTMLDialogElement>('ask');
  private readonly input = byId<HTMLInputElement>('ask-text');
  private readonly chooser = new FolderChooser((change) => this.submit(change));
  private readonly runner: ChangeRunner;

  constructor(runner: ChangeRunner) {
    this.runner = runner;
    byId('ask-cancel').onclick = () => this.element.close();
  }

  askForNewFolder(): void {
    const folder = findListedFolder();
    this.open({
      title: 'New folder',
      names: [],
      label: 'Name',
      text: '',
      button: 'Create',
      change: (progress) => this.useName((name) => makeFolder([...folder, name], progress)),
    });
  }

  askToRename(item: Item): void {
    const oldName = pathOfUrl(item.url).at(-1) ?? '';
    const unchanged = { done: 'The name stays', problems: [] };
    this.open({
      title: 'Rename',
      names: [item.name],
      label: 'Name',
      text: oldName,
      button: 'Rename',
      change: (progress) =>
        this.useName(async (name) => (name === oldName ? unchanged : rename(item, name, progress))),
    });
    this.input.setSelectionRange(0, oldName.replace(/(.)\.\w+$/, '$1').length);
  }

  askForFolder(verb: TransferVerb, items: Item[]): void {
    this.open({
      title: `${verb} ${countOf(items.length, 'item')}`,
      names: items.map(({ name }) => name),
      label: 'To the folder',
      text: '',
      button: verb,
      change: (progress) => this.chooser.carryOut(progress),
    });
    this.chooser.start(verb, items, findListedFolder());
    this.input.select();
  }

  private open({ title, names, label, text, button, change }: Question): void {
    this.chooser.reset();
    byId('ask-title').textContent = title;
    listSome(byId('ask-entries'), names);
    byId('ask-label').textContent = label;
    byId('ask-error').textContent = '';
    byId('ask-go').textContent = button;
    this.input.value = text;
    this.element.onsubmit = (event) => {
      event.preventDefault();
      void this.submit(change);
    };

    this.element.showModal();
    this.input.focus();
  }

  private async submit(change: Change): Promise<void> {
    const report = await this.runner.runInDialog(this.element, change);
    if (!report) return;

    this.element.close();
    document.querySelector<HTMLElement>('#listing')?.focus({ preventScroll: true });
    // A toast with nothing to add would only take the place of an earlier Undo.
    if (report.offer || report.problems.length) this.runner.showReport(report);
    else announce(report.done);
  }

  /** A browser would read "." and ".." in a URL as steps, so the server cannot judge those. */
  private async useName(use: (name: string) => Promise<Report>): Promise<Report> {
    const name = this.input.value.trim();
    if (!name) return nothingDone('Type a name');
    if (isDots(name)) return nothingDone(`"${name}" is not a valid name`);
    return use(name);
  }
}

function findListedFolder(): Path {
  return pathOfUrl(readExtent().url);
}
