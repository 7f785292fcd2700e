// The error for a wrong call, and reading the errors of the system.

import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

/** A mistake in how the program was called. The exit status is 2. */
export class UsageError extends Error {}

/** For `catch`: swallows errors with these codes, and throws any other. */
export function ignoreCodes(codes: RegExp): (error: unknown) => undefined {
  return (error) => {
    if (!codes.test(codeOf(error))) throw error;
  };
}

/** Node calls an error unknown if libuv has no name for it, as for ESTALE and EDQUOT. */
export function codeOf(error: unknown): string {
  const { code = '', errno = 0 } = Object(error) as NodeJS.ErrnoException;
  if (!/^unknown/i.test(code)) return String(code);
  return Object.entries(constants.errno).find(([, number]) => number === -errno)?.[0] ?? code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's words for an error, without the call and the path that Node adds. */
export function reasonOf(error: unknown): string {
  const { errno = 0 } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? messageOf(error);
}
