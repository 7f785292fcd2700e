// Playing videos and music.

import { attempt, ignore } from '../../common/attempt.ts';
import { create } from '../dom.ts';
import { addressOf } from '../media/revisions.ts';
import { pathOfUrl, splitExtension, splitUrl } from '../paths.ts';
import { fetchVersion } from '../requests.ts';
import { findCover, findSubtitles } from './companions.ts';

const MAX_CLIP_SECONDS = 120;
const SEEK_SECONDS = 10;

/** Plays one file at a time. Its views may fire `error`. */
export class Player {
  /** One element plays every track, since a locked phone lets no new one start. */
  private readonly audio = createMedia('audio');
  private readonly trackView = create('div', { className: 'track' });
  private readonly cover = create('img', { alt: '', hidden: true });
  private readonly skip: (direction: number) => void;
  private media: HTMLMediaElement | undefined;
  /** That of the file that was started last. */
  private url = '';
  private album: { folder: string; coverUrl?: string | undefined } | undefined;
  /** Whether the track follows one that has ended, and so was not chosen by hand. */
  private isPlayingOn = false;

  /** `skip` is to go to the next track for 1, and to the previous one for -1. */
  constructor(skip: Player['skip']) {
    this.skip = skip;
    this.trackView.append(this.cover, this.audio);
    this.cover.onload = () => this.cover.removeAttribute('hidden');
    this.audio.onended = () => {
      this.isPlayingOn = true;
      skip(1);
    };
    this.audio.onplaying = () => {
      this.isPlayingOn = false;
    };
    this.audio.onerror = () => this.handleBadTrack();
  }

  get isLoaded(): boolean {
    return this.media !== undefined;
  }

  /** A video that has broken off goes on where it was. */
  playVideo(url: string): HTMLElement {
    const { media } = this;
    const currentTime = url === this.url && media?.error ? media.currentTime : 0;
    this.stop();
    const video = Object.assign(createMedia('video'), { playsInline: true });
    this.start(video, url);
    if (currentTime) video.currentTime = currentTime;
    void addSubtitles(video, url);
    return video;
  }

  playTrack(url: string): HTMLElement {
    if (this.media !== this.audio) this.stop();
    this.start(this.audio, url);
    void this.showAlbum(splitUrl(url).folder);
    return this.trackView;
  }

  pauseOrResume(): void {
    if (this.media?.paused) this.media.play().catch(ignore);
    else this.media?.pause();
  }

  /** False unless a video is on. A short clip is one of an album's images, and is stepped past. */
  seekVideo(direction: number): boolean {
    const { media } = this;
    if (!(media instanceof HTMLVideoElement && media.duration > MAX_CLIP_SECONDS)) return false;
    media.currentTime += direction * SEEK_SECONDS;
    return true;
  }

  /** Also ends the download, which would hold one of the browser's few connections. */
  stop(): void {
    this.media?.removeAttribute('src');
    this.media?.load();
    this.media = undefined;
    this.album = undefined;
    this.isPlayingOn = false;
    clearLockScreen();
  }

  private start(media: HTMLMediaElement, url: string): void {
    if (media !== this.media) restoreVolume(media);
    this.media = media;
    this.url = url;
    media.src = addressOf(url);
    // After a reload the browser may want a tap first. The player then shows as paused.
    media.play().catch(ignore);
  }

  private async showAlbum(folder: string): Promise<void> {
    if (this.album?.folder === folder) return this.showOnLockScreen();
    const album: Player['album'] = { folder };
    this.album = album;
    this.cover.hidden = true;
    this.showOnLockScreen();

    album.coverUrl = await findCover(folder);
    if (this.album !== album || !album.coverUrl) return;
    this.cover.src = album.coverUrl;
    this.showOnLockScreen();
  }

  private showOnLockScreen(): void {
    const session: MediaSession | undefined = navigator.mediaSession;
    if (!session) return;
    const { folder, name } = splitUrl(this.url);
    session.metadata = new MediaMetadata({
      title: splitExtension(name).stem,
      album: nameAlbum(folder),
      artwork: this.album?.coverUrl ? [{ src: this.album.coverUrl }] : [],
    });
    session.setActionHandler('previoustrack', () => this.skip(-1));
    session.setActionHandler('nexttrack', () => this.skip(1));
  }

  /** An album plays on past a track that the browser cannot read, but not past a lost server. */
  private async handleBadTrack(): Promise<void> {
    const { url } = this;
    this.trackView.dispatchEvent(new Event('error'));
    const isThere = this.isPlayingOn && (await fetchVersion(url).catch(ignore));
    if (isThere && this.media === this.audio && this.url === url) this.skip(1);
  }
}

function createMedia<Tag extends 'audio' | 'video'>(tag: Tag): HTMLElementTagNameMap[Tag] {
  const media = create(tag);
  media.controls = true;
  media.onvolumechange = () => {
    const { volume, muted } = media;
    attempt(() => localStorage.setItem('sound', JSON.stringify({ volume, muted })));
  };
  return media;
}

function restoreVolume(media: HTMLMediaElement): void {
  attempt(() => {
    const { volume, muted } = JSON.parse(localStorage.getItem('sound') ?? '');
    Object.assign(media, { volume, muted });
  });
}

/** The first is shown, and the player's own menu offers the others. */
export async function addSubtitles(video: HTMLVideoElement, videoUrl: string): Promise<void> {
  const elements = (await findSubtitles(videoUrl)).map(({ url, label, language }) => {
    const fields = { kind: 'subtitles', src: url, label, srclang: language };
    return create('track', fields);
  });
  const [best] = elements;
  if (!best) return;
  best.default = true;
  video.append(...elements);

  // Browsers make their own choice a moment later: Chromium adds one, and WebKit shows none.
  const showOnlyBest = () => {
    for (const { track } of elements) track.mode = track === best.track ? 'showing' : 'disabled';
  };
  const leaveChoiceToUser = () => {
    video.textTracks.onchange = null;
    showOnlyBest();
  };
  showOnlyBest();
  video.textTracks.onchange = showOnlyBest;
  best.addEventListener('load', leaveChoiceToUser, { once: true });
  best.addEventListener('error', leaveChoiceToUser, { once: true });
}

function clearLockScreen(): void {
  const session: MediaSession | undefined = navigator.mediaSession;
  if (!session) return;
  session.metadata = null;
  session.setActionHandler('previoustrack', null);
  session.setActionHandler('nexttrack', null);
}

/** The root folder has no name in its URL, but its page has a heading. */
function nameAlbum(folder: string): string {
  return pathOfUrl(folder).at(-1) ?? document.querySelector('h1')?.textContent ?? '';
}
