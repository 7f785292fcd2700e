// What the viewer shows between its bars: a picture, a film, a track or a text.

import { isMarkdownName } from '../../common/markdown.ts';
import { byId } from '../dom.ts';
import type { Item } from '../listing/item.ts';
import { showMarkdown } from './markdown.ts';
import { PictureLoader } from './picture-loader.ts';
import type { Player } from './player.ts';
import { showText } from './text.ts';
import { PictureZoom } from './zoom.ts';

export class Stage {
  /** There is one while a picture is shown. */
  zoom: PictureZoom | undefined;
  private readonly element = byId('stage');
  private readonly pictures = new PictureLoader();
  private readonly player: Player;

  constructor(player: Player) {
    this.player = player;
  }

  /** `neighbour` is likely to be wanted next. */
  show(item: Item, neighbour: Item | undefined): void {
    const pictures = [item, neighbour].filter((one): one is Item => one?.kind === 'image');
    this.pictures.keepOnly(pictures);

    const view = this.makeView(item, pictures[1]);
    view.onerror = () => view.replaceWith('This browser cannot show it. Download it instead.');
    this.zoom = item.kind === 'image' ? new PictureZoom(view) : undefined;
    byId('viewer').classList.toggle('film', item.kind === 'video');
    byId('viewer').classList.remove('resting');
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
    this.zoom = undefined;
    this.player.stop();
    this.pictures.keepOnly([]);
    this.element.replaceChildren();
  }

  private makeView(item: Item, nextPicture: Item | undefined): HTMLElement {
    if (item.kind === 'video') return this.player.playFilm(item.url);
    if (item.kind === 'audio') return this.player.playTrack(item.url);
    this.player.stop();
    if (item.kind === 'image') return this.pictures.show(item, nextPicture);

    const view = Object.assign(document.createElement('pre'), { tabIndex: 0 });
    const fill = isMarkdownName(item.name) ? showMarkdown : showText;
    void fill(view, item.url, byId('viewer-copy'));
    return view;
  }
}
