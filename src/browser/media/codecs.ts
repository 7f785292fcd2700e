// Which part of a film the browser leaves out. It fires no error as long as it can play the other.

import { listMp4Tracks } from './mp4-clip.ts';
import { RemoteFile } from './remote-file.ts';

/** Matroska describes its tracks before the first frame. */
const MATROSKA_HEAD_BYTES = 32 * 1024;

/** The codecs of cinema and disc sound, by their names in MP4 and in Matroska. */
const RARE_SOUND: [name: RegExp, codec: string][] = [
  [/^(ac-3|A_AC3)/, 'ac-3'],
  [/^(ec-3|A_EAC3)/, 'ec-3'],
  [/^(dts|A_DTS)/, 'dtsc'],
  [/^(mlpa|A_TRUEHD)/, 'mlpa'],
];

/** Call it once the video has its metadata. It rejects if the file's tracks cannot be read. */
export async function findMissingPart(video: HTMLVideoElement, url: string) {
  const tracks = await listTracks(new RemoteFile(url));
  if (video.videoWidth === 0 && tracks.some(({ type }) => type === 'vide')) return 'picture';

  const isPlayable = ({ codec }: { codec: string }) => {
    const [, rare] = RARE_SOUND.find(([name]) => name.test(codec)) ?? [];
    return !rare || video.canPlayType(`audio/mp4; codecs="${rare}"`) !== '';
  };
  const sounds = tracks.filter(({ type }) => type === 'soun');
  return sounds.length && !sounds.some(isPlayable) ? 'sound' : undefined;
}

async function listTracks(file: RemoteFile): Promise<{ type: string; codec: string }[]> {
  const isMatroska = (await file.readNumber(0)) === 0x1a45dfa3;
  if (!isMatroska) return listMp4Tracks(file);

  // A CodecID element is the byte 0x86, its length in one byte, and its text.
  const head = await file.readLetters(0, MATROSKA_HEAD_BYTES);
  return [...head.matchAll(/\x86[\x83-\x9f]([AV]_[A-Z0-9/_]+)/g)].map(([, codec = '']) => ({
    type: codec.startsWith('V') ? 'vide' : 'soun',
    codec,
  }));
}
