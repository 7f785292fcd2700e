// The dialog that asks before entries are changed.

import { countOf } from '../../common/wording.ts';
import { deletePermanently } from '../changes/deleting.ts';
import { makeFolder, rename } from '../changes/moving.ts';
import { type Change, type ChangeRunner, nothingDone, type Report } from '../changes/runner.ts';
import { byId } from '../dom.ts';
import { announce, listSome } from '../messages.ts';
import { isDots, type Path, pathOfUrl } from '../paths.ts';
import { FolderChooser } from './folder-chooser.ts';
import { type Item, readExtent } from './item.ts';

type Question = {
  title: string;
  /** The entries that it is about. */
  names: string[];
  /** The field's label and first text. A question with no field asks for a yes to a loss. */
  field?: { label: string; text: string };
  button: string;
  change: Change;
};

/** Asks for a name, a folder or a yes, and then carries out New folder, Rename, Move or Delete. */
export class AskDialog {
  private readonly element = byId<HTMLDialogElement>('ask');
  private readonly input = byId<HTMLInputElement>('ask-text');
  private readonly chooser = new FolderChooser((change) => this.submit(change));
  private readonly runner: ChangeRunner;
  /** Closing the dialog stops what it is doing. */
  private stopper = new AbortController();

  constructor(runner: ChangeRunner) {
    this.runner = runner;
    byId('ask-cancel').onclick = () => this.close();
    this.element.oncancel = () => this.close();
  }

  askForNewFolder(): void {
    const folder = findListedFolder();
    this.open({
      title: 'New folder',
      names: [],
      field: { label: 'Name', text: '' },
      button: 'Create',
      change: () => this.useName((name) => makeFolder([...folder, name])),
    });
  }

  askToRename(item: Item): void {
    const oldName = pathOfUrl(item.url).at(-1) ?? '';
    const renameTo = async (name: string) =>
      name === oldName ? { done: 'The name stays', problems: [] } : rename(item, name);
    this.open({
      title: 'Rename',
      names: [item.name],
      field: { label: 'Name', text: oldName },
      button: 'Rename',
      change: () => this.useName(renameTo),
    });
    this.input.setSelectionRange(0, oldName.replace(/(.)\.\w+$/, '$1').length);
  }

  askToMove(items: Item[]): void {
    this.open({
      title: `Move ${countOf(items.length, 'item')}`,
      names: items.map(({ name }) => name),
      field: { label: 'To the folder', text: '' },
      button: 'Move',
      change: (progress) => this.chooser.move(progress),
    });
    this.chooser.start(items, findListedFolder());
    this.input.select();
  }

  askToDelete(items: Item[]): void {
    const describe = ({ name, kind }: Item) =>
      kind === 'folder' ? `${name}, with everything in it` : name;
    this.open({
      title: `Delete ${countOf(items.length, 'item')} for good?`,
      names: items.map(describe),
      button: 'Delete',
      change: (progress) => deletePermanently(items, progress),
    });
  }

  async whenClosed(): Promise<void> {
    if (!this.element.open) return;
    await new Promise((done) => this.element.addEventListener('close', done, { once: true }));
  }

  private open({ title, names, field, button, change }: Question): void {
    const { input } = this;
    this.stopper = new AbortController();
    this.chooser.reset();
    this.setBusy(false);
    byId('ask-title').textContent = title;
    listSome(byId('ask-entries'), names);
    byId('ask-label').textContent = field?.label ?? '';
    byId('ask-error').textContent = '';
    byId('ask-go').textContent = button;
    byId('ask-go').className = field ? 'primary' : 'danger';
    input.value = field?.text ?? '';
    input.required = field !== undefined;
    input.parentElement?.toggleAttribute('hidden', !field);
    this.element.onsubmit = (event) => {
      event.preventDefault();
      void this.submit(change);
    };

    this.element.showModal();
    (field ? input : byId('ask-cancel')).focus();
  }

  private close(): void {
    this.stopper.abort();
    this.element.close();
  }

  /** If nothing could be done, the dialog stays for another try. Otherwise the toast takes over. */
  private async submit(change: Change): Promise<void> {
    if (this.input.readOnly) return;
    const { signal } = this.stopper;
    const show = (text: string) => {
      if (!signal.aborted) byId('ask-progress').textContent = text;
    };
    byId('ask-error').textContent = '';
    this.setBusy(true);
    const report = await this.runner.carryOut(change, { signal, show });

    if (signal.aborted) {
      if (report.done) this.runner.showReport(report);
      return;
    }
    this.setBusy(false);
    if (!report.done) {
      byId('ask-error').textContent = report.problems.join('\n');
      byId('ask-error').scrollIntoView({ block: 'nearest' });
      return;
    }

    this.close();
    document.querySelector<HTMLElement>('#listing')?.focus({ preventScroll: true });
    // A toast with nothing to add would only take the place of an earlier Undo.
    if (report.offer || report.problems.length) this.runner.showReport(report);
    else announce(report.done);
  }

  /** Nothing is disabled, since that would take the focus away. */
  private setBusy(isBusy: boolean): void {
    this.input.readOnly = isBusy;
    this.element.classList.toggle('busy', isBusy);
    byId('ask-progress').textContent = '';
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
