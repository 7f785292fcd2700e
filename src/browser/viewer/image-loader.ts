// Loading the viewer's images.

import { ignore } from '../../common/attempt.ts';
import { hasThumbnail } from '../../common/pictures.ts';
import { create } from '../dom.ts';
import type { Item } from '../listing/item.ts';
import { isAnimated, loadImage } from '../media/images.ts';
import { addressOf } from '../media/revisions.ts';

/** Holds the screen-size images of the current file and its neighbour, and no others. */
export class ImageLoader {
  private readonly images = new Map<string, HTMLImageElement>();
  private thumbnail: HTMLImageElement | undefined;
  /** For what is loaded only for the image on show. */
  private extras = new AbortController();

  /** Cancels every other load. */
  keepOnly(items: Item[]): void {
    this.thumbnail?.removeAttribute('src');
    this.extras.abort();
    this.extras = new AbortController();
    for (const [url, image] of this.images) {
      image.onload = null;
      if (items.some((item) => item.url === url)) continue;
      image.onerror = null;
      image.removeAttribute('src');
      this.images.delete(url);
    }
  }

  /** A frame with the thumbnail at once and the sharp image over it. It may fire `error`. */
  show(item: Item, neighbour: Item | undefined): HTMLElement {
    const frame = create('div', { className: 'picture' });
    const image = this.load(item);
    const finish = () => {
      frame.replaceChildren(image);
      if (image.src.includes('?format=screen')) void this.offerOriginal(item, frame);
      if (neighbour) this.load(neighbour);
    };
    if (image.complete && image.naturalWidth > 0) {
      finish();
      return frame;
    }

    if (hasThumbnail(item.name)) {
      const src = addressOf(item.url, 'thumb');
      this.thumbnail = create('img', { className: 'rough', alt: '', src });
      frame.append(this.thumbnail);
    }
    frame.append(image);
    image.onload = finish;
    return frame;
  }

  /**
   * Puts the original in the frame once that is zoomed, or at once if it moves. The frame then
   * fires `sharpen`. It keeps the screen-size image if the browser cannot show the original.
   */
  private async offerOriginal({ name, url }: Item, frame: HTMLElement): Promise<void> {
    const { signal } = this.extras;
    await new Promise((isWanted) => {
      if (frame.classList.contains('zoomed')) return isWanted(true);
      frame.addEventListener('zoom', isWanted);
      isAnimated(name, url, signal).then((moves) => moves && isWanted(true), ignore);
    });
    const original = await loadImage(addressOf(url), signal).catch(ignore);
    // Decoded first, it takes the other's place with no blank in between.
    await original?.decode().catch(ignore);
    if (!original || signal.aborted) return;
    frame.replaceChildren(Object.assign(original, { alt: name }));
    frame.dispatchEvent(new Event('sharpen'));
  }

  /** The original is loaded where no smaller image can be made, and for a GIF, which may move. */
  private load({ name, url }: Item): HTMLImageElement {
    const known = this.images.get(url);
    if (known) return known;

    let isOriginal = !hasThumbnail(name) || /\.gif$/i.test(name);
    const image = create('img', { alt: name });
    image.onerror = () => {
      if (isOriginal) {
        this.images.delete(url);
        image.parentElement?.dispatchEvent(new Event('error'));
      } else image.src = addressOf(url);
      isOriginal = true;
    };
    image.src = addressOf(url, isOriginal ? undefined : 'screen');
    this.images.set(url, image);
    return image;
  }
}
