// Loading an image, and its original where a smaller one will not do.

import { ignore } from '../../common/attempt.ts';
import { create } from '../dom.ts';
import { RemoteFile } from './remote-file.ts';

const MAX_PNG_CHUNKS = 64;

/** Rejects if the browser cannot show it. `signal` cancels the download. */
export function loadImage(src: string, signal: AbortSignal): Promise<HTMLImageElement> {
  return new Promise((done, fail) => {
    if (signal.aborted) return fail(new Error('The image is no longer wanted'));
    const image = create('img', { alt: '', src });
    const giveUp = () => {
      image.removeAttribute('src');
      fail(new Error('The image did not load'));
    };
    signal.addEventListener('abort', giveUp);
    image.onerror = giveUp;
    image.onload = () => {
      signal.removeEventListener('abort', giveUp);
      done(image);
    };
  });
}

/** In a README and on a file's own page, an image that moves or cannot be shrunk shows as it is. */
export function startShowingOriginals(): void {
  const swap = (event: Event) => {
    const image = event.target as Element;
    if (!image.matches?.(':is(.markdown, .single) img[src*="?format=screen"]')) return;
    const original = image.getAttribute('src')?.replace(/\?.*/, '') ?? '';
    const showOriginal = () => image.setAttribute('src', original);
    if (event.type === 'load') {
      isAnimated(original, original).then((moves) => moves && showOriginal(), ignore);
    } else {
      event.stopPropagation();
      showOriginal();
    }
  };
  for (const type of ['load', 'error']) document.addEventListener(type, swap, { capture: true });
}

/** The first bytes tell. It asks the server nothing about a format that cannot move. */
export async function isAnimated(
  name: string,
  url: string,
  signal?: AbortSignal,
): Promise<boolean> {
  if (!/\.(a?png|webp|avif)$/i.test(name)) return false;
  const file = new RemoteFile(url, signal);
  const start = await file.readLetters(0, 64);
  if (start.startsWith('PNG', 1)) return isAnimatedPng(file);
  if (start.startsWith('WEBPVP8X', 8)) return (start.charCodeAt(20) & 0b10) !== 0;
  return start.startsWith('ftyp', 4) && start.includes('avis');
}

/** The chunk that controls an animation comes before the first that holds pixels. */
async function isAnimatedPng(file: RemoteFile): Promise<boolean> {
  let start = 8;
  for (let count = 0; count < MAX_PNG_CHUNKS; count++) {
    const length = await file.readNumber(start);
    const type = await file.readLetters(start + 4, 4);
    if (type === 'acTL' || type === 'IDAT') return type === 'acTL';
    start += length + 12;
  }
  return false;
}
