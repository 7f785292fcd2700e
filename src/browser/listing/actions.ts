// Carrying out what a menu or a button offers.

import { deleteToTrash } from '../changes/deleting.ts';
import { moveInto } from '../changes/moving.ts';
import type { Path } from '../changes/paths.ts';
import { ChangeRunner } from '../changes/runner.ts';
import type { PageLoader } from '../navigation.ts';
import { AskDialog } from './ask-dialog.ts';
import type { Item } from './item.ts';
import type { ShareDialog } from './share-dialog.ts';

/** What can be done with entries, from a menu, the selection bar or the viewer. */
export class Actions {
  readonly runner: ChangeRunner;
  private readonly shareDialog: ShareDialog;
  private readonly dialog: AskDialog;

  constructor(loader: PageLoader, share: ShareDialog) {
    this.runner = new ChangeRunner(loader);
    this.shareDialog = share;
    this.dialog = new AskDialog(this.runner);
  }

  /** There may be thousands of items, and they need no row. */
  async run(action: string, items: Item[]): Promise<void> {
    const [first] = items;
    if (action === 'New folder') this.dialog.askForNewFolder();
    if (!first) return;
    if (action === 'Share') this.shareDialog.open(first);
    if (action === 'Download') this.download(first);
    if (action === 'Rename') this.dialog.askToRename(first);
    if (action === 'Move') this.dialog.askToMove(items);
    if (action === 'Delete') await this.delete(items);
  }

  /** Asks nothing, and offers Undo. */
  async moveTo(folder: Path, items: Item[]): Promise<void> {
    await this.runner.runOn(items, (free, progress) => moveInto(free, folder, progress));
  }

  private download({ url, kind }: Item): void {
    const href = url + (kind === 'folder' ? '?format=zip' : '?download');
    Object.assign(document.createElement('a'), { href, download: '' }).click();
  }

  /** Asks only about entries that cannot be kept in the trash. */
  private async delete(items: Item[]): Promise<void> {
    if (document.body.dataset.hasTrash !== 'true') return this.dialog.askToDelete(items);
    const report = await this.runner.runOn(items, deleteToTrash);
    if (!report?.notKeepable.length) return;
    await this.dialog.whenClosed();
    this.dialog.askToDelete(report.notKeepable);
  }
}
