// The server's side of the decoder.
//
// sharp runs in a child process, which is this same program started with `DECODER_FLAG`. There it
// cannot take the thread pool from downloads, and a picture that crashes it harms nothing else.

import { LIMITS } from '../../base/limits.ts';
import { OwnChild } from '../../base/own-child.ts';
import { Refusal, serverBusy } from '../../base/refusal.ts';
import { diskFault, fileChanged } from '../../store/disk/errors.ts';

export type PictureSize = 'thumb' | 'screen';
/** A smaller picture's bytes, or the reason why the file gives none. */
export type PictureResult = Buffer | string;

export const NOT_A_PICTURE =
  'This is not a JPEG, PNG, WebP, GIF, HEIC or AVIF picture that can be read';

/** `ino` and `ctimeMs` tell the decoder that it has opened the file that passed the gate. */
export type DecoderJob = { path: string; ino: number; ctimeMs: number; size: PictureSize };
export type DecoderAnswer =
  | { kind: 'made'; bytes: Uint8Array }
  | { kind: 'refused'; reason: string }
  | { kind: 'changed' | 'unreadable' | 'exhausted' | 'unavailable' | 'no-libheif' };

export const DECODER_FLAG = '--picture-decoder';

export const PICTURE_TOO_LARGE = 'This picture is too large to make a smaller one of';
const PICTURE_TOO_SLOW = 'It takes too long to make a smaller one of this picture';

/** Says what the child's answers mean. */
export class Decoder {
  private unavailableUntil = 0;
  private readonly child = new OwnChild<DecoderJob, DecoderAnswer>(DECODER_FLAG, {
    // glibc would keep freed memory per thread.
    env: { ...process.env, MALLOC_ARENA_MAX: '2', UV_THREADPOOL_SIZE: '4' },
  });

  /** False for a while after sharp has failed to load. */
  get isAvailable(): boolean {
    return performance.now() >= this.unavailableUntil;
  }

  /** One job at a time. A result that is not `isLasting` may be different on a calmer day. */
  async decode(
    key: string,
    job: DecoderJob,
  ): Promise<{ result: PictureResult; isLasting: boolean }> {
    const answer = this.isAvailable && (await this.child.run(key, job, LIMITS.decoderJobMs));
    // A process does not try again to load what has failed to load.
    if (answer && ['exhausted', 'unavailable'].includes(answer.kind)) this.child.stop();

    // On a processor that is too old for it, loading sharp crashes.
    if (!answer || answer.kind === 'unavailable' || answer.kind === 'unready') {
      if (answer) this.unavailableUntil = performance.now() + LIMITS.decoderRetryMs;
      const words = 'This server cannot make pictures, since sharp does not load on it';
      throw new Refusal('cannot-convert', words);
    }
    if (answer.kind === 'no-libheif') {
      const words = 'This server cannot read HEIC, since libheif-js does not load on it';
      throw new Refusal('cannot-convert', words);
    }
    if (answer.kind === 'changed') throw fileChanged();
    if (answer.kind === 'unreadable' || answer.kind === 'silent') throw diskFault();
    if (answer.kind === 'exhausted') throw serverBusy();
    if (answer.kind === 'made') return { result: Buffer.from(answer.bytes), isLasting: true };
    if (answer.kind === 'refused') return { result: answer.reason, isLasting: true };
    const result = answer.kind === 'late' ? PICTURE_TOO_SLOW : PICTURE_TOO_LARGE;
    return { result, isLasting: false };
  }
}
