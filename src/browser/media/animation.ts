// Whether a picture moves, which its first bytes tell.

import { RemoteFile } from './remote-file.ts';

const MOST_PNG_CHUNKS = 64;

/** Asks the server nothing about a format that cannot move. */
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
  for (let count = 0; count < MOST_PNG_CHUNKS; count++) {
    const length = await file.readNumber(start);
    const type = await file.readLetters(start + 4, 4);
    if (type === 'acTL' || type === 'IDAT') return type === 'acTL';
    start += length + 12;
  }
  return false;
}
