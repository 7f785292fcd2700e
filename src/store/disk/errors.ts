// What the errors of a disk mean to a client. The store lets the system's errors pass.

import { codeOf } from '../../base/errors.ts';
import { isRefusal, Refusal, type RefusalCode } from '../../base/refusal.ts';

const DISK_FAULT = 'The disk reports a fault';

const SYSTEM_ERRORS: [systemCodes: RegExp, code: RefusalCode, words: string][] = [
  [/^(ENOENT|ENOTDIR|ELOOP)$/, 'not-found', 'Not found'],
  [/^(EACCES|EPERM)$/, 'no-permission', 'The server has no permission for this on its disk'],
  [/^EROFS$/, 'read-only', 'The disk is read-only'],
  [/^(ENOSPC|EDQUOT)$/, 'disk-full', 'The disk is full'],
  [/^EFBIG$/, 'file-too-large', 'The file is too large for this disk'],
  [/^ENAMETOOLONG$/, 'invalid-name', 'The name or path is too long for this disk'],
  [/^(EINVAL|EILSEQ)$/, 'invalid-name', 'This disk does not accept the name'],
  [/^(EEXIST|ENOTEMPTY|EISDIR)$/, 'name-taken', 'The name is taken'],
  [/^EBUSY$/, 'in-use', 'It is in use, or a disk is mounted there'],
  [/^(EMFILE|ENFILE)$/, 'server-busy', 'The server has too many files open; try again'],
  [
    /^(EIO|ESTALE|ENOTCONN|ETIMEDOUT|EHOSTDOWN|ENODEV|ECONNABORTED)$/,
    'disk-unavailable',
    DISK_FAULT,
  ],
];

/** The refusal that an error is, or that a system's error means. Nothing if it is unforeseen. */
export function refusalOf(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  for (const [systemCodes, code, words] of SYSTEM_ERRORS) {
    if (systemCodes.test(codeOf(error))) return new Refusal(code, words);
  }
}

/** Whether the disk gave no answer to go by. Such an error never means "there is nothing". */
export function isDiskFault(error: unknown): boolean {
  return refusalOf(error)?.statusCode === 503;
}

/** For `catch`: swallows a refusal, such as "not found", and throws a fault of the disk. */
export function unlessFault(error: unknown): undefined {
  if (isDiskFault(error)) throw error;
}

/**
 * For `catch`, where a disk may say "I/O error" for "not supported", as `rclone mount` does.
 * Throws only if the disk is unmounted or does not answer.
 */
export function unlessUnavailable(error: unknown): undefined {
  if (isRefusal(error, 'disk-unavailable')) throw error;
}

/** Whether a call failed since its path leads nowhere. */
export function isMissing(error: unknown): boolean {
  return /^(ENOENT|ENOTDIR)$/.test(codeOf(error));
}

/** For `catch`: swallows that failure, and throws any other. */
export function ifMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
}

export function isDiskFull(error: unknown): boolean {
  return /^(ENOSPC|EDQUOT)$/.test(codeOf(error));
}

export function diskFault(): Refusal {
  return new Refusal('disk-unavailable', DISK_FAULT);
}

export function diskTimedOut(): Refusal {
  return new Refusal('disk-unavailable', 'The disk does not answer; try again later');
}

export function diskUnmounted(): Refusal {
  return new Refusal('disk-unavailable', 'The disk is not mounted');
}

export function folderGone(): Refusal {
  return new Refusal('disk-unavailable', 'The shared folder is not reachable');
}

export function diskTooFull(): Refusal {
  return new Refusal('disk-full', 'The disk is too full for this upload');
}

export function fileChanged(): Refusal {
  return new Refusal('file-changed', 'The file changed while it was being read; try again');
}
