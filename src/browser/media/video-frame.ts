// A video's first frame, as a small image.

import { ignore } from '../../common/attempt.ts';
import { create } from '../dom.ts';
import { cutMp4Clip } from './mp4-clip.ts';
import { RemoteFile } from './remote-file.ts';

const FRAME_SIDE = 400;
/** WebM and its like can be played from their first bytes. These lengths are tried in turn. */
const OPENING_BYTES = [64, 128, 256, 512, 1024, 2048].map((kibibytes) => kibibytes * 1024);
const POLL_INTERVAL_MS = 40;
/** Counted, not timed: a hidden tab decodes nothing, and its timers are slow too. */
const MAX_POLLS = 250;
/** A clip of one frame ends as it loads, which may be before a busy browser can draw the frame. */
const MAX_POLLS_AFTER_END = 50;

/** Rejects where the browser cannot decode the video. */
export async function drawVideoFrame(url: string, signal: AbortSignal): Promise<Blob> {
  const file = new RemoteFile(url, signal);
  for await (const clip of listClips(file)) {
    const { frame, isKnownFormat } = await playClip(clip, signal);
    if (frame) return frame;
    if (!isKnownFormat) break;
  }
  throw new Error('The video gives no frame');
}

/** Ever longer parts of the file, each of which may hold its first frame. */
async function* listClips(file: RemoteFile): AsyncGenerator<Blob> {
  const mp4 = await cutMp4Clip(file).catch(ignore);
  if (mp4) return yield mp4;

  let opening = new Blob();
  for (const length of OPENING_BYTES) {
    opening = new Blob([opening, await file.read(opening.size, length - opening.size)]);
    yield opening;
    if (opening.size < length) return;
  }
}

/** The player never joins the page, and is emptied at the end, which frees its decoder. */
async function playClip(clip: Blob, signal: AbortSignal) {
  const address = URL.createObjectURL(clip);
  const video = create('video', { muted: true, playsInline: true, preload: 'auto', src: address });
  // An iPhone decodes nothing until it is told to play.
  video.play().catch(ignore);
  try {
    const frame = await awaitFrame(video, signal);
    return { frame, isKnownFormat: video.videoWidth > 0 };
  } finally {
    video.removeAttribute('src');
    video.load();
    URL.revokeObjectURL(address);
  }
}

/** No event says in every browser that a frame can be drawn, so it tries until one shows. */
async function awaitFrame(video: HTMLVideoElement, signal: AbortSignal): Promise<Blob | null> {
  let pollsAfterEnd = 0;
  for (let polls = 0; polls < MAX_POLLS && !signal.aborted; polls++) {
    await new Promise((done) => setTimeout(done, POLL_INTERVAL_MS));
    const canvas = copyFrame(video);
    if (canvas) return new Promise((done) => canvas.toBlob(done, 'image/jpeg', 0.8));
    const isOnlySound = video.readyState >= video.HAVE_CURRENT_DATA && video.videoWidth === 0;
    if (video.ended) pollsAfterEnd++;
    if (video.error || isOnlySound || pollsAfterEnd > MAX_POLLS_AFTER_END) break;
  }
  return null;
}

/** Nothing while the player has no frame to give. */
function copyFrame(video: HTMLVideoElement): HTMLCanvasElement | undefined {
  const { videoWidth, videoHeight } = video;
  if (video.readyState < video.HAVE_CURRENT_DATA || videoWidth === 0) return;
  const scale = Math.min(1, FRAME_SIDE / Math.max(videoWidth, videoHeight));
  const [width, height] = [Math.ceil(videoWidth * scale), Math.ceil(videoHeight * scale)];
  const canvas = create('canvas', { width, height });
  const context = canvas.getContext('2d');
  if (!context) return;

  context.drawImage(video, 0, 0, width, height);
  const [, , , opacity] = context.getImageData(width / 2, height / 2, 1, 1).data;
  return opacity ? canvas : undefined;
}
