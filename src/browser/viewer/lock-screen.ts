// What a phone's lock screen and a keyboard's media keys know of the track that plays.

import { pathOfUrl } from '../changes/paths.ts';
import { splitEnding, splitUrl } from './names.ts';

/** `skip` gets 1 for the next track, and -1 for the previous one. */
export function showOnLockScreen(
  url: string,
  coverUrl: string | undefined,
  skip: (direction: number) => void,
): void {
  const session: MediaSession | undefined = navigator.mediaSession;
  if (!session) return;
  const { folder, name } = splitUrl(url);
  session.metadata = new MediaMetadata({
    title: splitEnding(name).stem,
    album: nameAlbum(folder),
    artwork: coverUrl ? [{ src: coverUrl }] : [],
  });
  session.setActionHandler('previoustrack', () => skip(-1));
  session.setActionHandler('nexttrack', () => skip(1));
}

export function clearLockScreen(): void {
  const session: MediaSession | undefined = navigator.mediaSession;
  if (!session) return;
  session.metadata = null;
  session.setActionHandler('previoustrack', null);
  session.setActionHandler('nexttrack', null);
}

/** The top folder has no name in its URL, but its page has a heading. */
function nameAlbum(folder: string): string {
  return pathOfUrl(folder).at(-1) ?? document.querySelector('h1')?.textContent ?? '';
}
