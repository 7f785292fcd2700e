// Reading the tracks of an MP4 or QuickTime file on the server, and cutting out its first frame.
//
// Such a file is a tree of boxes. The index, `moov`, may come before or after the frames. A player
// that is given the file's address takes megabytes to show one frame. This takes only that one.

import type { RemoteFile } from './remote-file.ts';

/** Where a box starts, where its content does, and where it ends. */
type Box = { start: number; content: number; end: number };

const MAX_SIBLINGS = 32;
/** In the track's own units. Any length will do. */
const FRAME_DURATION = 10_000;

/** A video of one frame. Rejects for any other format, and where the index lists no frame. */
export async function cutMp4Clip(file: RemoteFile): Promise<Blob> {
  const index = await findIndex(file);
  const track = await findVideoTrack(file, index);
  const tables = await findBox(file, track, 'mdia', 'minf', 'stbl');
  const copy = async (parent: Box, ...path: string[]) => {
    const { start, end } = await findBox(file, parent, ...path);
    return file.read(start, end - start);
  };

  const head = makeBox('ftyp', 'isom', toBytes(0), 'isomqt  ');
  const frame = await readFirstFrame(file, tables);
  // Each table starts with a word of flags. These say: one frame, in one chunk, after the head.
  const newTables = makeBox(
    'stbl',
    await copy(tables, 'stsd'),
    makeBox('stts', toBytes(0, 1, 1, FRAME_DURATION)),
    makeBox('stsc', toBytes(0, 1, 1, 1, 1)),
    makeBox('stsz', toBytes(0, 0, 1, frame.byteLength)),
    makeBox('stco', toBytes(0, 1, head.size + 8)),
  );
  const media = makeBox(
    'mdia',
    await copy(track, 'mdia', 'mdhd'),
    await copy(track, 'mdia', 'hdlr'),
    makeBox(
      'minf',
      await copy(track, 'mdia', 'minf', 'vmhd'),
      await copy(track, 'mdia', 'minf', 'dinf'),
      newTables,
    ),
  );
  // `tkhd` says which way up the phone was held.
  const newTrack = makeBox('trak', await copy(track, 'tkhd'), media);
  const newIndex = makeBox('moov', await copy(index, 'mvhd'), newTrack);
  return new Blob([head, makeBox('mdat', frame), newIndex], { type: 'video/mp4' });
}

/** `type` is such as `vide` or `soun`, and `codec` such as `ac-3`. Rejects for any other format. */
export async function listMp4Tracks(file: RemoteFile): Promise<{ type: string; codec: string }[]> {
  const tracks = [];
  for await (const track of listBoxes(file, await findIndex(file), 'trak')) {
    const description = await findBox(file, track, 'mdia', 'minf', 'stbl', 'stsd');
    const codec = await file.readLetters(description.content + 12, 4);
    tracks.push({ type: await readTrackType(file, track), codec });
  }
  return tracks;
}

async function findIndex(file: RemoteFile): Promise<Box> {
  if (!/ftyp|moov|mdat|wide|free/.test(await file.readLetters(4, 4))) throw new Error('Not an MP4');
  return findBox(file, { start: 0, content: 0, end: Infinity }, 'moov');
}

async function findVideoTrack(file: RemoteFile, index: Box): Promise<Box> {
  for await (const track of listBoxes(file, index, 'trak')) {
    if ((await readTrackType(file, track)) === 'vide') return track;
  }
  throw new Error('There is no video track');
}

async function readTrackType(file: RemoteFile, track: Box): Promise<string> {
  const handler = await findBox(file, track, 'mdia', 'hdlr');
  return file.readLetters(handler.content + 8, 4);
}

async function readFirstFrame(file: RemoteFile, tables: Box): Promise<ArrayBuffer> {
  const sizes = (await findBox(file, tables, 'stsz')).content;
  if ((await file.readNumber(sizes + 8)) === 0) throw new Error('The index lists no frame');
  // Either all frames have one size, or a list follows.
  const size = (await file.readNumber(sizes + 4)) || (await file.readNumber(sizes + 12));

  const offset = await findBox(file, tables, 'stco').then(
    ({ content }) => file.readNumber(content + 8),
    async () => readLongNumber(file, (await findBox(file, tables, 'co64')).content + 8),
  );
  return file.read(offset, size);
}

/** Follows the first box of each type in `path`. Rejects if there is none. */
async function findBox(file: RemoteFile, parent: Box, ...path: string[]): Promise<Box> {
  const [type, ...rest] = path;
  if (!type) return parent;
  for await (const box of listBoxes(file, parent, type)) return findBox(file, box, ...rest);
  throw new Error(`There is no ${type} box`);
}

async function* listBoxes(file: RemoteFile, parent: Box, type: string): AsyncGenerator<Box> {
  let start = parent.content;
  for (let count = 0; count < MAX_SIBLINGS && start < parent.end; count++) {
    const shortSize = await file.readNumber(start);
    const isLong = shortSize === 1;
    const size = isLong ? await readLongNumber(file, start + 8) : shortSize;
    if (size < 8) return;

    const box = { start, content: start + (isLong ? 16 : 8), end: start + size };
    if ((await file.readLetters(start + 4, 4)) === type) yield box;
    start = box.end;
  }
}

async function readLongNumber(file: RemoteFile, start: number): Promise<number> {
  return (await file.readNumber(start)) * 2 ** 32 + (await file.readNumber(start + 4));
}

function makeBox(type: string, ...parts: BlobPart[]): Blob {
  const content = new Blob(parts);
  return new Blob([toBytes(8 + content.size), type, content]);
}

function toBytes(...numbers: number[]): ArrayBuffer {
  const view = new DataView(new ArrayBuffer(4 * numbers.length));
  for (const [index, number] of numbers.entries()) view.setUint32(4 * index, number);
  return view.buffer;
}
