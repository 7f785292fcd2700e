// Loading the viewer's pictures.

import { hasThumbnail } from '../../common/pictures.ts';
import type { Item } from '../listing/item.ts';

/** Holds the screen-size pictures of the current file and its neighbour, and no others. */
export class PictureLoader {
  private readonly images = new Map<string, HTMLImageElement>();
  private thumbnail: HTMLImageElement | undefined;

  /** Cancels every other load. */
  keepOnly(items: Item[]): void {
    this.thumbnail?.removeAttribute('src');
    for (const [url, image] of this.images) {
      image.onload = null;
      if (items.some((item) => item.url === url)) continue;
      image.onerror = null;
      image.removeAttribute('src');
      this.images.delete(url);
    }
  }

  /** A frame with the thumbnail at once and the sharp picture over it. It may fire `error`. */
  show(item: Item, neighbour: Item | undefined): HTMLElement {
    const frame = Object.assign(document.createElement('div'), { className: 'picture' });
    const image = this.load(item);
    const finish = () => {
      frame.replaceChildren(image);
      if (neighbour) this.load(neighbour);
    };
    if (image.complete && image.naturalWidth > 0) {
      finish();
      return frame;
    }

    if (hasThumbnail(item.name)) {
      const src = `${item.url}?format=thumb`;
      this.thumbnail = Object.assign(new Image(), { className: 'rough', alt: '', src });
      frame.append(this.thumbnail);
    }
    frame.append(image);
    image.onload = finish;
    return frame;
  }

  /** The original is loaded where no smaller picture can be made, or where it may be animated. */
  private load({ name, url }: Item): HTMLImageElement {
    const known = this.images.get(url);
    if (known) return known;

    let isOriginal = !hasThumbnail(name) || /\.gif$/i.test(name);
    const image = Object.assign(new Image(), { alt: name });
    image.onerror = () => {
      if (isOriginal) {
        this.images.delete(url);
        image.parentElement?.dispatchEvent(new Event('error'));
      } else image.src = url;
      isOriginal = true;
    };
    image.src = isOriginal ? url : `${url}?format=screen`;
    this.images.set(url, image);
    return image;
  }
}
