// The dialog that asks before entries are changed.

import { encodePath } from '../../common/urls.ts';
import { countOf } from '../../common/wording.ts';
import { byId, onClick } from '../dom.ts';
import { announce } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { complaintOf, identifyPage, sendRequest } from '../requests.ts';
import type { Item } from './item.ts';

/** Asks for a name, a folder or a yes, and then carries out New folder, Rename, Move or Delete. */
export class AskDialog {
  private readonly element = byId<HTMLDialogElement>('ask');
  private readonly input = byId<HTMLInputElement>('ask-text');
  private readonly top = `${document.body.dataset.base}/browse/`;
  private readonly loader: PageLoader;
  private verb = '';
  /** What the dialog lists, and has yet to act on. */
  private items: Item[] = [];

  constructor(loader: PageLoader) {
    this.loader = loader;
    byId('ask-cancel').onclick = () => this.element.close();
    onClick('#ask-folders button', ({ dataset }) => this.showFolders(dataset.path ?? ''));
    this.element.onsubmit = (event) => {
      event.preventDefault();
      void this.submit();
    };
  }

  open(verb: string, items: Item[]): void {
    const { input } = this;
    const isDelete = verb === 'Delete';
    const count = countOf(items.length, 'item');
    const titles: Record<string, string> = {
      Delete: `Delete ${count} for good?`,
      Move: `Move ${count}`,
    };
    this.verb = verb;
    this.listItems(items);

    byId('ask-title').textContent = titles[verb] ?? verb;
    byId('ask-label').textContent = verb === 'Move' ? 'To the folder' : 'Name';
    byId('ask-go').textContent = verb === 'New folder' ? 'Create' : verb;
    byId('ask-go').className = isDelete ? 'danger' : 'primary';
    byId('ask-folders').replaceChildren();
    byId('ask-error').replaceChildren();
    input.value = verb === 'Rename' ? (items[0]?.name.replace(/.*\//s, '') ?? '') : '';
    input.required = !isDelete;
    input.parentElement?.toggleAttribute('hidden', isDelete);
    const path = decodeURIComponent(this.here().slice(this.top.length));
    if (verb === 'Move') void this.showFolders(path);

    this.element.showModal();
    (isDelete ? byId('ask-cancel') : input).focus();
    input.setSelectionRange(0, input.value.replace(/(.)\.\w+$/, '$1').length);
  }

  private here(): string {
    return byId('listing').dataset.url ?? this.top;
  }

  private listItems(items: Item[]): void {
    this.items = items;
    const lines = items.map(({ name, kind }) => {
      const rest = kind === 'folder' && this.verb === 'Delete' ? ', with everything in it' : '';
      return Object.assign(document.createElement('li'), { textContent: name + rest });
    });
    byId('ask-entries').replaceChildren(...lines);
  }

  /** Puts a folder into the field, with a button for the one above it and each one below. */
  private async showFolders(path: string): Promise<void> {
    this.input.value = `/${path}`;
    const url = `${location.origin}${this.top}${encodePath(path)}?format=json`;
    const listing = fetch(url, { headers: identifyPage() }).then((answer) => answer.json());
    const entries: { name: string; type: string }[] =
      (await listing.catch(() => ({}))).entries ?? [];
    if (this.input.value !== `/${path}`) return; // The dialog has moved on.

    const choices = entries
      .filter(({ type }) => type === 'folder')
      .map(({ name }) => ({ label: name, goesTo: `${path}${name}/` }));
    if (path) choices.unshift({ label: '↑ Up', goesTo: path.replace(/[^/]*\/$/, '') });
    const buttons = choices.map(({ label, goesTo }) => {
      const button = document.createElement('button');
      button.dataset.path = goesTo;
      return Object.assign(button, { type: 'button', textContent: label });
    });

    const hadFocus = byId('ask-folders').contains(document.activeElement);
    byId('ask-folders').replaceChildren(...buttons);
    if (hadFocus) buttons[0]?.focus();
  }

  private async submit(): Promise<void> {
    const button = byId<HTMLButtonElement>('ask-go');
    button.disabled = true;
    const errors = this.verb === 'New folder' ? await this.makeFolder() : await this.changeItems();
    await this.loader.refresh();
    button.disabled = false;

    byId('ask-error').textContent = errors.join('\n');
    if (errors.length || !this.element.open) return;
    this.element.close();
    byId('listing').focus({ preventScroll: true });
    announce(`${this.verb}: done`);
  }

  private async makeFolder(): Promise<string[]> {
    const answer = await sendRequest('MKCOL', this.here() + encodeURIComponent(this.input.value));
    return answer.status === 201 ? [] : [complaintOf(answer)];
  }

  /** Returns what went wrong. The entries that failed stay listed, for another try. */
  private async changeItems(): Promise<string[]> {
    const errors: string[] = [];
    const failed: Item[] = [];
    // Last first: among search results, a folder stands before what it holds.
    for (const item of [...this.items].reverse()) {
      if (!this.element.open) break; // Cancelled.
      const answer = await this.changeItem(item);
      if (answer.status >= 200 && answer.status < 300) continue;
      errors.push(`${item.name}: ${complaintOf(answer)}`);
      failed.unshift(item);
    }
    if (failed.length) this.listItems(failed);
    return errors;
  }

  /** A rename or a move never replaces anything. */
  private changeItem({ url }: Item): Promise<XMLHttpRequest> {
    if (this.verb === 'Delete') return sendRequest('DELETE', url);
    const text = this.input.value;
    const [, folder, name] = /^(.*\/)([^/]+)\/?$/.exec(url) ?? [];
    const destination =
      this.verb === 'Rename'
        ? folder + encodeURIComponent(text)
        : `${this.top}${encodePath(text)}/${name}`;
    return sendRequest('MOVE', url, { destination, overwrite: 'F' });
  }
}
