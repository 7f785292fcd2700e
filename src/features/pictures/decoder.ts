// The server's side of the decoder.
//
// sharp runs in a child process, which is this same program started with `DECODER_FLAG`. There it
// cannot take the thread pool from downloads, and a picture that crashes it harms nothing else.

import { LIMITS } from '../../base/limits.ts';
import { OwnChild } from '../../base/own-child.ts';
import { Refusal } from '../../base/refusal.ts';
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
  | { kind: 'changed' | 'unreadable' | 'unavailable' | 'no-libheif' | 'late' | 'died' };
/** The child sends `ready` once sharp has loaded, and `read` once it has all of a file's bytes. */
type DecoderMessage = DecoderAnswer | { kind: 'ready' } | { kind: 'read' };

export const DECODER_FLAG = '--picture-decoder';

export const PICTURE_TOO_LARGE = 'This picture is too large to make a smaller one of';

/** The server's side. It starts the child on demand, and ends it when it is idle or late. */
export class Decoder {
  /** False once sharp has failed to load. */
  isAvailable = true;
  private hasEverLoaded = false;
  private readonly own = new OwnChild(DECODER_FLAG, {
    // glibc would keep freed memory per thread.
    env: { ...process.env, MALLOC_ARENA_MAX: '2', UV_THREADPOOL_SIZE: '4' },
  });

  /** One job at a time. A result that is not `isLasting` may be different on a calmer day. */
  async decode(job: DecoderJob): Promise<{ result: PictureResult; isLasting: boolean }> {
    let answer = this.isAvailable ? await this.ask(job) : undefined;
    // It may have been killed for a reason that has nothing to do with this picture.
    if (answer?.kind === 'died') answer = await this.ask(job);

    // On a processor that is too old for it, loading sharp crashes.
    const cannotLoad = answer?.kind === 'died' && !this.hasEverLoaded;
    if (!answer || answer.kind === 'unavailable' || cannotLoad) {
      this.isAvailable = false;
      const words = 'This server cannot make pictures, since sharp does not load on it';
      throw new Refusal('cannot-convert', words);
    }
    if (answer.kind === 'no-libheif') {
      const words = 'This server cannot read HEIC, since libheif-js does not load on it';
      throw new Refusal('cannot-convert', words);
    }
    if (answer.kind === 'changed') throw fileChanged();
    if (answer.kind === 'unreadable') throw diskFault();
    if (answer.kind === 'made') return { result: Buffer.from(answer.bytes), isLasting: true };
    if (answer.kind === 'refused') return { result: answer.reason, isLasting: true };
    return { result: PICTURE_TOO_LARGE, isLasting: false };
  }

  private ask(job: DecoderJob): Promise<DecoderAnswer> {
    const child = this.own.startIfNeeded();
    return new Promise((done) => {
      const onDeath = () => finish({ kind: 'died' });
      const onLate = () => finish({ kind: 'late' });
      const onMessage = (message: DecoderMessage) => {
        if (message.kind === 'ready') this.hasEverLoaded = true;
        else if (message.kind === 'read') this.own.setTimer(LIMITS.decoderJobMs, onLate);
        else finish(message);
      };
      const finish = (answer: DecoderAnswer) => {
        child.off('message', onMessage).off('exit', onDeath).off('error', onDeath);
        const isUsable = ['made', 'refused', 'changed', 'no-libheif'].includes(answer.kind);
        if (isUsable) this.own.setTimer(LIMITS.decoderIdleMs, () => this.own.stop());
        else this.own.stop();
        done(answer);
      };
      child.on('message', onMessage).on('exit', onDeath).on('error', onDeath);
      this.own.setTimer(LIMITS.diskWaitMs, () => finish({ kind: 'unreadable' }));
      child.send?.(job);
    });
  }
}
