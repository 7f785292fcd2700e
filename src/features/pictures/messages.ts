// What the server and its decoder say to each other.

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
export type DecoderMessage = DecoderAnswer | { kind: 'ready' } | { kind: 'read' };

export const DECODER_FLAG = '--picture-decoder';

export const PICTURE_TOO_LARGE = 'This picture is too large to make a smaller one of';
