// What the viewer shows: its dialog, its bars, and the file between them.

import { isMarkdownName } from '../../common/markdown.ts';
import { byId, create } from '../dom.ts';
import { FileWatch } from '../file-watch.ts';
import { type Item, offersAction, readPaging } from '../listing/item.ts';
import { offersEditing } from './editor.ts';
import { ImageLoader } from './image-loader.ts';
import type { Player } from './player.ts';
import { showMarkdown, showText } from './text.ts';
import { ImageZoom } from './zoom.ts';

export class Stage {
  /** There is one while an image is shown. */
  zoom: ImageZoom | undefined;
  private readonly element = byId('stage');
  private readonly images = new ImageLoader();
  private readonly watch = new FileWatch(() => this.showAgain());
  private readonly player: Player;
  private item: Item | undefined;

  constructor(player: Player) {
    this.player = player;
    this.element.after(this.watch.notice);
  }

  /** `neighbour` is likely to be wanted next. */
  show(item: Item, neighbour: Item | undefined): void {
    this.item = item;
    this.watch.start(item.url);
    this.load(item, neighbour);
  }

  private showAgain(): void {
    this.images.keepOnly([]);
    if (this.item) this.load(this.item, undefined);
  }

  private load(item: Item, neighbour: Item | undefined): void {
    const images = [item, neighbour].filter((one): one is Item => one?.kind === 'image');
    this.images.keepOnly(images);

    const view = this.makeView(item, images[1]);
    this.watch.watchView(view);
    this.zoom = item.kind === 'image' ? new ImageZoom(view) : undefined;
    byId('viewer').classList.toggle('video', item.kind === 'video');
    byId('viewer').classList.remove('idle');
    if (view.parentElement === this.element) return;

    const hadFocus = this.element.contains(document.activeElement);
    this.element.replaceChildren(view);
    if (hadFocus) this.focus();
  }

  /** A text gets the focus, so that keys scroll it. No button does, so that Space presses none. */
  focus(): void {
    (this.element.querySelector<HTMLElement>('[tabindex]') ?? this.element).focus();
  }

  clear(): void {
    this.item = undefined;
    this.watch.start('');
    this.zoom = undefined;
    this.player.stop();
    this.images.keepOnly([]);
    this.element.replaceChildren();
  }

  private makeView(item: Item, nextImage: Item | undefined): HTMLElement {
    if (item.kind === 'video') return this.player.playVideo(item.url);
    if (item.kind === 'audio') return this.player.playTrack(item.url);
    this.player.stop();
    if (item.kind === 'image') return this.images.show(item, nextImage);

    const view = create('pre', { tabIndex: 0 });
    const fill = isMarkdownName(item.name) ? showMarkdown : showText;
    void fill(view, item.url, byId('viewer-copy'));
    return view;
  }
}

/** The text of the message that was on show when the viewer opened. A newer message removes it. */
let waitingMessage: Node | null = null;

/** Messages move into the dialog, since all outside it is out of reach. */
export function openFrame(): void {
  const viewer = byId<HTMLDialogElement>('viewer');
  waitingMessage = byId('toast').hidden ? null : byId('toast-text').firstChild;
  byId('toast').hidden = true;
  viewer.append(byId('messages'));
  document.documentElement.classList.add('viewing');
  viewer.showModal();
}

/** Once the dialog has closed. A message that had to wait comes back, with its Undo. */
export function tidyFrame(): void {
  byId('dock').prepend(byId('messages'));
  if (waitingMessage?.isConnected) byId('toast').hidden = false;
  document.documentElement.classList.remove('viewing');
}

/** `items` are the viewable ones of the page on show. */
export function fillBars(item: Item, items: Item[]): void {
  const { page, pages } = readPaging();
  const count = `${items.indexOf(item) + 1} of ${items.length}`;
  setText(byId('viewer-name'), item.name);
  setText(byId('viewer-count'), pages > 1 ? `${count} on page ${page} of ${pages}` : count);

  byId<HTMLAnchorElement>('viewer-original').href = item.url;
  byId<HTMLAnchorElement>('viewer-download').href = `${item.url}?download`;
  byId('viewer-delete').hidden = !offersAction('Delete', [item]);
  byId('viewer-zoom').hidden = item.kind !== 'image';
  byId('viewer-copy').hidden = item.kind !== 'text';
  byId('viewer-edit').hidden = !offersEditing(item);
}

/** A screen reader would read the same text out again after each refresh. */
function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}
