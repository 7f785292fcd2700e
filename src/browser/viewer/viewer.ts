// The viewer.

import { attempt } from '../../common/attempt.ts';
import { all, byId, onClick } from '../dom.ts';
import type { Actions } from '../listing/actions.ts';
import type { EntryList } from '../listing/entry-list.ts';
import { type Item, offersAction } from '../listing/item.ts';
import type { PageLoader } from '../navigation.ts';
import { PictureLoader } from './picture-loader.ts';
import { watchSwipes } from './swipes.ts';
import { showText } from './text.ts';
import { PictureZoom } from './zoom.ts';

/** Shows one file of the listing at a time. Its address is the listing's with `#view=NAME`. */
export class Viewer {
  private readonly element = byId<HTMLDialogElement>('viewer');
  private readonly pictures = new PictureLoader();
  private readonly list: EntryList;
  private current: Item | undefined;
  /** The place of `current` among the viewable items, which outlasts its deletion. */
  private index = 0;
  /** The file that was last deleted while it was shown. */
  private goneName: string | undefined;
  private zoom: PictureZoom | undefined;

  constructor(loader: PageLoader, list: EntryList, actions: Actions) {
    this.list = list;
    loader.onShown((isNewPage) => (isNewPage ? this.followAddress() : this.followListing()));
    addEventListener('popstate', () => this.followAddress());
    onClick('tbody a', (link, event) => {
      const item = list.itemOf(link);
      const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey;
      if (!item || hasModifier || !this.listViewable().includes(item)) return;
      event.preventDefault();
      this.open(item);
    });

    const runOnCurrent = (action: string) => this.current && actions.run(action, [this.current]);
    byId('viewer-close').onclick = () => this.element.close();
    byId('viewer-previous').onclick = () => this.step(-1);
    byId('viewer-next').onclick = () => this.step(1);
    byId('viewer-zoom').onclick = () => this.zoom?.toggle();
    byId('viewer-share').onclick = () => runOnCurrent('Share');
    byId('viewer-delete').onclick = () => runOnCurrent('Delete');
    this.element.onclose = () => this.leave();
    document.addEventListener('keydown', (event) => this.handleKey(event));
    watchSwipes(this.element, (direction) => this.zoom?.isZoomed || this.step(direction));
  }

  private listViewable(): Item[] {
    return this.list.items.filter(({ kind }) => ['image', 'video', 'audio', 'text'].includes(kind));
  }

  /** Adds an entry to the history, so that Back closes the viewer. */
  private open(item: Item): void {
    history.replaceState({ scroll: scrollY }, '', location.pathname + location.search);
    // Going back must not scroll to where the list was, but to the last file seen.
    history.scrollRestoration = 'manual';
    history.pushState({ isViewer: true }, '');
    this.show(item, 1);
  }

  /** After Back, Forward, a reload, or the opening of a viewer's address. */
  private followAddress(): void {
    const name = new URLSearchParams(location.hash.slice(1)).get('view');
    const item = this.listViewable().find((candidate) => candidate.name === name);
    if (!item) this.element.close();
    else if (history.state?.isViewer) this.show(item, 1);
    else this.open(item);

    // Once Back has passed, the browser may restore the list's position again.
    setTimeout(() => {
      if (!this.element.open) history.scrollRestoration = 'auto';
    }, 500);
  }

  /** After a refresh. If the file has gone, the next is shown, until Undo brings it back. */
  private followListing(): void {
    if (!this.element.open) return;
    const items = this.listViewable();
    const same = items.find(({ name }) => name === this.current?.name);
    const restored = items.find(({ name }) => name === this.goneName);
    if (restored || !same) this.goneName = restored ? undefined : this.current?.name;

    const next = restored ?? same ?? items[Math.min(this.index, items.length - 1)];
    if (!next) this.element.close();
    else if (next === same) this.describe(same);
    else this.show(next, 1);
  }

  /** Runs once the dialog has closed, whatever closed it. */
  private leave(): void {
    if (this.element.open) return;
    this.goneName = undefined;
    this.pictures.keepOnly([]);
    byId('stage').replaceChildren();
    byId('dock').prepend(byId('messages'));
    document.documentElement.classList.remove('viewing');

    const link = this.current?.row?.querySelector('a');
    const reveal = () => link?.scrollIntoView({ block: 'nearest' });
    link?.focus({ preventScroll: true });
    reveal();
    if (!history.state?.isViewer) return;

    // If Forward opened the viewer, going back scrolls to where the list was before.
    addEventListener('popstate', () => requestAnimationFrame(reveal), { once: true });
    history.back();
  }

  private handleKey({ key, target, ctrlKey, metaKey, altKey }: KeyboardEvent): void {
    const isOnTop = this.element.open && all('dialog[open]').length === 1;
    // On a player, the arrows seek.
    if (!isOnTop || ctrlKey || metaKey || altKey || target instanceof HTMLMediaElement) return;
    if (this.zoom?.handleKey(key)) return;
    if (key === 'ArrowLeft') this.step(-1);
    if (key === 'ArrowRight') this.step(1);
  }

  private step(direction: number): void {
    const items = this.listViewable();
    const item = items.at((this.index + direction) % items.length);
    if (item) this.show(item, direction);
  }

  /** `direction` tells which neighbour is likely to be wanted next. */
  private show(item: Item, direction: number): void {
    const address = `${location.pathname}${location.search}#view=${encodeURIComponent(item.name)}`;
    // Safari throws when the address changes too often.
    attempt(() => history.replaceState({ isViewer: true }, '', address));
    this.describe(item);

    const items = this.listViewable();
    const neighbour = items.at((this.index + direction) % items.length);
    const pictures = [item, neighbour].filter((one): one is Item => one?.kind === 'image');
    this.pictures.keepOnly(pictures);

    const view = item.kind === 'image' ? this.pictures.show(item, pictures[1]) : this.play(item);
    view.addEventListener('error', () => {
      view.replaceWith('This browser cannot show it. Download it instead.');
    });
    this.zoom = item.kind === 'image' ? new PictureZoom(view) : undefined;
    byId('stage').replaceChildren(view);

    if (this.element.open) return;
    this.element.append(byId('messages'));
    byId('toast').hidden = true;
    document.documentElement.classList.add('viewing');
    this.element.showModal();
  }

  /** Makes it the current item, and fills the bars. */
  private describe(item: Item): void {
    const items = this.listViewable();
    this.current = item;
    this.index = items.indexOf(item);

    byId('viewer-name').textContent = item.name;
    byId('viewer-count').textContent = `${this.index + 1} of ${items.length}`;
    byId<HTMLAnchorElement>('viewer-original').href = item.url;
    byId<HTMLAnchorElement>('viewer-download').href = `${item.url}?download`;
    byId('viewer-delete').hidden = !offersAction('Delete', [item]);
    byId('viewer-zoom').hidden = item.kind !== 'image';
    byId('viewer-copy').hidden = item.kind !== 'text';
  }

  private play({ kind, url }: Item): HTMLElement {
    if (kind !== 'text') {
      const player = document.createElement(kind);
      return Object.assign(player, { src: url, controls: true, playsInline: true });
    }
    const view = Object.assign(document.createElement('pre'), { tabIndex: 0 });
    void showText(view, url, byId('viewer-copy'));
    return view;
  }
}
