// The thumbnails on tiles.

import { ignore } from '../../common/attempt.ts';
import { hasThumbnail } from '../../common/pictures.ts';
import { loadImage } from '../media/images.ts';
import { drawVideoFrame } from '../media/video-frame.ts';
import type { Item } from './item.ts';

/** Each holds one of the browser's six connections to the server. */
const MAX_LOADING = 4;
const MAX_VIDEOS_LOADING = 2;
/** Longer than the time between two refreshes. */
const SETTLING_MS = 5000;

type Tile = { url: string; isVideo: boolean };

/** Loads the thumbnails of the tiles in view, a few at a time, and drops those that leave it. */
export class ThumbnailLoader {
  private readonly tiles = new WeakMap<Element, Tile>();
  private readonly videoUrls = new Set<string>();
  private readonly wanted = new Set<Element>();
  private readonly loading = new Map<Element, AbortController>();
  private readonly nearView = new IntersectionObserver((changes) => this.notice(changes), {
    rootMargin: '240px',
  });
  /** A video's frame costs as much as ten thumbnails, so it is not fetched ahead. */
  private readonly inView = new IntersectionObserver((changes) => this.notice(changes));

  watch({ row, kind, name, url }: Item): void {
    const isVideo = kind === 'video';
    const hasImage = isVideo || (kind === 'image' && hasThumbnail(name));
    if (!row || !hasImage || this.tiles.has(row)) return;
    this.tiles.set(row, { url, isVideo });
    if (isVideo) this.watchVideo(row, url);
    else this.nearView.observe(row);
  }

  reset(): void {
    this.nearView.disconnect();
    this.inView.disconnect();
    this.videoUrls.clear();
    for (const row of [...this.wanted, ...this.loading.keys()]) this.abandon(row);
  }

  /** A video that is being recorded or copied gets a new row at each refresh, and has to wait. */
  private watchVideo(row: Element, url: string): void {
    const observe = () => row.isConnected && this.inView.observe(row);
    if (this.videoUrls.has(url)) setTimeout(observe, SETTLING_MS);
    else observe();
    this.videoUrls.add(url);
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
    this.loading.get(row)?.abort();
    this.loading.delete(row);
  }

  private loadMore(): void {
    for (const row of this.wanted) {
      if (this.loading.size >= MAX_LOADING) return;
      const tile = this.tiles.get(row);
      const videos = [...this.loading.keys()].filter((other) => this.tiles.get(other)?.isVideo);
      const mustWait = tile?.isVideo && videos.length >= MAX_VIDEOS_LOADING;
      if (tile && !mustWait) void this.load(row, tile);
    }
  }

  /** A tile whose image cannot be made keeps its icon. */
  private async load(row: Element, { url, isVideo }: Tile): Promise<void> {
    const control = new AbortController();
    const { signal } = control;
    this.wanted.delete(row);
    this.loading.set(row, control);
    const arriving = isVideo ? loadFrame(url, signal) : loadImage(`${url}?format=thumb`, signal);
    const image = await arriving.catch(ignore);
    if (signal.aborted) return;

    this.loading.delete(row);
    (isVideo ? this.inView : this.nearView).unobserve(row);
    if (image) row.querySelector('a')?.append(image);
    row.classList.toggle('pictured', image !== undefined);
    this.loadMore();
  }
}

async function loadFrame(url: string, signal: AbortSignal): Promise<HTMLImageElement> {
  const address = URL.createObjectURL(await drawVideoFrame(url, signal));
  return loadImage(address, signal).finally(() => URL.revokeObjectURL(address));
}
