// The pictures on tiles.

import { hasThumbnail } from '../../common/pictures.ts';
import type { Item } from './item.ts';

/** Loads the thumbnails of the tiles in view, a few at a time, and drops those that leave it. */
export class ThumbnailLoader {
  private readonly urls = new WeakMap<Element, string>();
  private readonly wanted = new Set<Element>();
  private readonly loading = new Map<Element, HTMLImageElement>();
  private readonly observer = new IntersectionObserver((changes) => this.notice(changes), {
    rootMargin: '240px',
  });

  watch({ row, kind, name, url }: Item): void {
    if (!row || kind !== 'image' || !hasThumbnail(name) || this.urls.has(row)) return;
    this.urls.set(row, `${url}?format=thumb`);
    this.observer.observe(row);
  }

  reset(): void {
    this.observer.disconnect();
    for (const row of [...this.wanted, ...this.loading.keys()]) this.abandon(row);
  }

  private notice(changes: IntersectionObserverEntry[]): void {
    for (const { target, isIntersecting } of changes) {
      if (!isIntersecting) this.abandon(target);
      else if (!this.loading.has(target)) this.wanted.add(target);
    }
    this.loadMore();
  }

  private abandon(row: Element): void {
    this.wanted.delete(row);
    this.loading.get(row)?.removeAttribute('src');
    this.loading.delete(row);
  }

  /** A tile whose picture cannot be made keeps its icon. */
  private loadMore(): void {
    for (const row of this.wanted) {
      if (this.loading.size >= 4) return;
      const image = Object.assign(new Image(), { alt: '', src: this.urls.get(row) });
      this.wanted.delete(row);
      this.loading.set(row, image);

      const finish = ({ type }: Event) => {
        if (this.loading.get(row) !== image) return;
        this.loading.delete(row);
        this.observer.unobserve(row);
        if (type === 'load') row.querySelector('a')?.append(image);
        row.classList.toggle('pictured', type === 'load');
        this.loadMore();
      };
      image.addEventListener('load', finish);
      image.addEventListener('error', finish);
    }
  }
}
