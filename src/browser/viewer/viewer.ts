// The viewer: which file it shows, as the user, the address and the listing change that.

import { ignore } from '../../common/attempt.ts';
import { byId, onClick } from '../dom.ts';
import type { Actions } from '../listing/actions.ts';
import type { EntryList } from '../listing/entry-list.ts';
import { type Item, linkOf, ROWS, readExtent, readPaging } from '../listing/item.ts';
import { showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { ViewerAddress } from './address.ts';
import { startControls } from './controls.ts';
import { Editor, findDraft } from './editor.ts';
import { type Found, ListingPages, type Position } from './listing-pages.ts';
import { Player } from './player.ts';
import { fillBars, openFrame, Stage, tidyFrame } from './stage.ts';

/** A move that ends here closes the viewer. */
const NOTHING_TO_SHOW: Found = { name: '' };

/** Shows one file of the listing at a time. */
export class Viewer {
  private readonly element = byId<HTMLDialogElement>('viewer');
  private readonly player = new Player((direction) => this.skipTrack(direction));
  private readonly stage = new Stage(this.player);
  private readonly editor = new Editor((savedName) => this.followEditing(savedName));
  private readonly moves = new Moves();
  private readonly loader: PageLoader;
  private readonly pages: ListingPages;
  private readonly viewerAddress: ViewerAddress;
  /** There is one while the viewer is open. */
  private current: Item | undefined;
  /** The place of `current`, which outlasts its deletion. */
  private position: Position = { page: 1, index: 0 };
  /** The file that was last deleted here, which is shown again once Undo has brought it back. */
  private deleted: { name: string; isUndone: boolean } | undefined;

  constructor(loader: PageLoader, list: EntryList, actions: Actions) {
    this.loader = loader;
    this.pages = new ListingPages(list);
    this.viewerAddress = new ViewerAddress(loader);
    const { stage, player, editor } = this;
    startControls({ stage, player, editor, step: (direction) => this.step(direction) });

    loader.onShown((isNewPage) => (isNewPage ? this.followAddress() : this.followListing()));
    addEventListener('popstate', () => this.followHistory());
    onClick(`${ROWS} a`, (link, event) => {
      const item = list.itemOf(link);
      const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey;
      if (!item || hasModifier || event.defaultPrevented) return;
      if (!this.pages.viewable.includes(item)) return;
      event.preventDefault();
      this.show(item, 1);
    });

    byId('viewer-edit').onclick = () => {
      const item = this.current;
      if (item) void editor.open(item, () => this.current?.url === item.url);
    };
    byId('viewer-share').onclick = () => this.current && actions.run('Share', [this.current]);
    byId('viewer-delete').onclick = () => {
      if (!this.current) return;
      this.deleted = { name: this.current.name, isUndone: false };
      void actions.run('Delete', [this.current]);
    };
    onClick('#undo', () => {
      if (this.deleted) this.deleted.isUndone = true;
    });

    // A phone's Back button closes a dialog as Escape does, and cannot always be refused.
    this.element.oncancel = (event) => {
      if (!editor.isOpen || !event.cancelable) return;
      event.preventDefault();
      void editor.cancel();
    };
    this.element.onclose = () => {
      if (this.element.open) return;
      if (editor.isOpen) this.element.showModal();
      else this.leave();
    };
  }

  /** After Back or Forward. It runs before the loader looks at the address. */
  private followHistory(): void {
    if (this.current && this.editor.isOpen) {
      this.viewerAddress.set(this.current.name);
      void this.editor.cancel();
      return;
    }
    this.viewerAddress.keepTurnedPage();
    if (this.loader.showsCurrentAddress || !this.viewerAddress.name) this.followAddress();
  }

  /** After Back, Forward, a reload, a turn of the page, or the opening of a viewer's address. */
  private followAddress(): void {
    // Once Back has passed, the browser may restore the list's position again.
    setTimeout(() => {
      if (!this.element.open) history.scrollRestoration = 'auto';
    }, 500);
    if (this.editor.isOpen || this.resumeEditing()) return;

    const { name } = this.viewerAddress;
    if (!name) this.close();
    else if (name === this.current?.name) this.followListing();
    else this.move(async () => (await this.pages.locate(name)) ?? NOTHING_TO_SHOW);
  }

  /** After a refresh. The viewer stays on its file, and shows the next only if that has gone. */
  private followListing(): void {
    this.move(async () => {
      const { current, deleted, pages } = this;
      if (!current || this.editor.isOpen) return;
      const restored = deleted?.isUndone ? await pages.locate(deleted.name) : undefined;
      if (restored) this.deleted = undefined;
      const found = restored ?? (await pages.locate(current.name));
      if (found) return found;
      // A text that was saved from an error page has no listing to be found in.
      const isNews = current.name !== deleted?.name && readExtent().url !== '';
      if (isNews) showToast(`“${current.name}” was moved or deleted`);
      return (await pages.findSuccessor(this.position)) ?? NOTHING_TO_SHOW;
    });
  }

  /** Opens the editor on what a reload left unsaved, even if its file has gone. */
  private resumeEditing(): boolean {
    const draft = this.loader.showsCurrentAddress && findDraft();
    if (!draft) return false;
    const { name, url } = draft;
    const listed = this.pages.viewable.find((item) => item.url === url);
    this.show(listed ?? { name, url, kind: 'text', may: [] }, 1);
    this.editor.resume(draft);
    return true;
  }

  /** The file may have changed or gone meanwhile, and the text may have been saved beside it. */
  private followEditing(savedName: string | undefined): void {
    if (this.current) this.stage.show(this.current, undefined);
    this.move(async () => {
      await this.loader.refresh();
      return savedName ? this.pages.locate(savedName) : undefined;
    });
    this.followListing();
  }

  /** It goes round at the listing's ends. */
  private step(direction: number): void {
    this.move(async () => {
      if (!this.current) return;
      const next = await this.pages.findBeyond(this.current.name, direction).catch(showAndRethrow);
      return next ?? this.pages.findAtStart(direction).catch(showAndRethrow);
    }, direction);
  }

  private skipTrack(direction: number): void {
    this.move(async () => {
      if (this.current?.kind !== 'audio') return;
      return this.pages.findBeyond(this.current.name, direction, 'audio').catch(showAndRethrow);
    }, direction);
  }

  /** Shows what `find` gives, and turns to its page. A file that is on show is not disturbed. */
  private move(find: () => Promise<Found | undefined>, direction = 1): void {
    this.moves.add(find, (found) => {
      const isClosing = this.current && !this.element.open;
      if (!found || isClosing || this.editor.isOpen) return;
      if (found.page) this.loader.turnTo(found.page);
      const item = this.pages.viewable.find(({ name }) => name === found.name);
      if (item) this.show(item, direction);
      else if (found === NOTHING_TO_SHOW) this.close();
    });
  }

  /** `direction` tells which neighbour is likely to be wanted next. */
  private show(item: Item, direction: number): void {
    const items = this.pages.viewable;
    const index = items.indexOf(item);
    const isNew = item.url !== this.current?.url || !this.element.open;
    this.current = item;
    this.position = { page: readPaging().page, index: Math.max(index, 0) };
    fillBars(item, items);
    if (!isNew) return;

    this.viewerAddress.set(item.name);
    this.stage.show(item, items.at((index + direction) % items.length));
    if (this.element.open) return;
    openFrame();
    this.stage.focus();
  }

  /** Also when it is only about to open. */
  private close(): void {
    this.moves.cancelAll();
    this.element.close();
  }

  /** Runs once the dialog has closed, whatever closed it. */
  private leave(): void {
    const link = this.current && linkOf(this.current);
    this.current = undefined;
    this.deleted = undefined;
    this.moves.cancelAll();
    this.stage.clear();
    tidyFrame();
    link?.focus({ preventScroll: true });
    this.viewerAddress.leave(() => link?.scrollIntoView({ block: 'nearest' }));
  }
}

/** For `catch`: tells the user why the viewer stays where it is. */
function showAndRethrow(error: Error): never {
  showToast(error.message);
  throw error;
}

/** A move may wait for a page. The next starts from where it ends, so that no step is lost. */
class Moves {
  private last: Promise<void> = Promise.resolve();
  private round = 0;

  /** `arrive` gets what `find` gave. If that fails, the viewer stays where it is. */
  add<T>(find: () => Promise<T>, arrive: (found: T | undefined) => void): void {
    const { round } = this;
    const run = async () => {
      if (round !== this.round) return;
      const found = await find().catch(ignore);
      if (round === this.round) arrive(found);
    };
    this.last = this.last.then(run, run);
  }

  cancelAll(): void {
    this.round++;
    this.last = Promise.resolve();
  }
}
