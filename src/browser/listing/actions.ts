// Carrying out what a menu or a button offers.

import { countOf } from '../../common/wording.ts';
import { showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { complaintOf, sendRequest } from '../requests.ts';
import { AskDialog } from './ask-dialog.ts';
import type { Item } from './item.ts';
import type { ShareDialog } from './share-dialog.ts';

/** What can be done with entries, from a menu, the selection bar or the viewer. */
export class Actions {
  private readonly loader: PageLoader;
  private readonly shareDialog: ShareDialog;
  private readonly dialog: AskDialog;

  constructor(loader: PageLoader, share: ShareDialog) {
    this.loader = loader;
    this.shareDialog = share;
    this.dialog = new AskDialog(loader);
  }

  async run(action: string, items: Item[]): Promise<void> {
    const [first] = items;
    const hasTrash = document.body.dataset.hasTrash === 'true';
    if (action === 'Share' && first) this.shareDialog.open(first);
    else if (action === 'Download' && first) this.download(first);
    else if (action === 'Delete' && hasTrash) await this.deleteWithUndo(items);
    else this.dialog.open(action, items);
  }

  /** `urls` are those of entries in the trash. */
  async restoreFromTrash(urls: string[]): Promise<void> {
    const errors: string[] = [];
    let path = '';
    for (const url of urls) {
      const answer = await sendRequest('POST', url);
      if (answer.status === 200) path = JSON.parse(answer.responseText).path;
      else errors.push(complaintOf(answer));
    }
    await this.loader.refresh();

    const count = urls.length - errors.length;
    const restored = count === 1 ? `Restored /${path}` : `Restored ${countOf(count, 'item')}`;
    showToast([...(count ? [restored] : []), ...errors].join('. '));
  }

  private download({ url, kind }: Item): void {
    const href = url + (kind === 'folder' ? '?format=zip' : '?download');
    Object.assign(document.createElement('a'), { href, download: '' }).click();
  }

  /** Asks nothing, except about entries that cannot be kept in the trash. */
  private async deleteWithUndo(items: Item[]): Promise<void> {
    const kept: string[] = [];
    const notKeepable: Item[] = [];
    const errors: string[] = [];
    // Last first: among search results, a folder stands before what it holds.
    for (const item of [...items].reverse()) {
      const answer = await sendRequest('DELETE', item.url, { 'file-server-trash': 'required' });
      const id = answer.getResponseHeader('file-server-trash');
      if (id) kept.unshift(`${document.body.dataset.base}/trash/${id}`);
      else if (answer.status === 412) notKeepable.unshift(item);
      else errors.push(`${item.name}: ${complaintOf(answer)}`);
    }
    await this.loader.refresh();

    const messages = kept.length ? [`Deleted ${countOf(kept.length, 'item')}`, ...errors] : errors;
    const undo = kept.length ? () => this.restoreFromTrash(kept) : undefined;
    if (messages.length) showToast(messages.join('. '), undo);
    if (notKeepable.length) this.dialog.open('Delete', notKeepable);
  }
}
