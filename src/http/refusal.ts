// What each error means to a client: its status and its words.

import { codeOf, messageOf } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { warn } from '../base/output.ts';
import { quote } from '../base/text.ts';
import type { ResponseHeaders } from './headers.ts';

/** An error whose message is fit for the client: `throw new Refusal(409, 'The name is taken')`. */
export class Refusal extends Error {
  readonly statusCode: number;
  readonly headers: ResponseHeaders;

  constructor(statusCode: number, message: string, headers: ResponseHeaders = {}) {
    super(message);
    this.statusCode = statusCode;
    this.headers = headers;
  }
}

export const MALFORMED_FORM = 'The form is malformed or was cut short';

/** What the system's and the libraries' errors mean to a client, by code or else by message. */
const KNOWN_CAUSES: [codes: RegExp, status: number, message: string][] = [
  [/^(ENOENT|ENOTDIR|ELOOP)$/, 404, 'Not found'],
  [/^(EACCES|EPERM)$/, 403, 'The server has no permission for this on its disk'],
  [/^EROFS$/, 403, 'The disk is read-only'],
  [/^(ENOSPC|EDQUOT)$/, 507, 'The disk is full'],
  [/^EFBIG$/, 413, 'The file is too large for this disk'],
  [/^ENAMETOOLONG$/, 400, 'The name or path is too long for this disk'],
  [/^(EINVAL|EILSEQ)$/, 400, 'This disk does not accept the name'],
  [/^(EEXIST|ENOTEMPTY|EISDIR)$/, 409, 'The name is taken'],
  [/^EBUSY$/, 409, 'It is in use, or a disk is mounted there'],
  [/^(EMFILE|ENFILE)$/, 503, 'The server has too many files open; try again'],
  [/^(EIO|ESTALE|ENOTCONN)$/, 503, 'The disk reports a fault'],
  [/^(ECONNRESET|EPIPE|ECANCELED|ERR_STREAM_\w+|FST_MP_PREMATURE_CLOSE)$/, 400, 'Cut off'],
  [/^Precondition Failed$/, 412, 'The file is not in the state that the request expects'],
  [/^Range Not Satisfiable$/, 416, 'No such range'],
  [/multipart data$/, 400, MALFORMED_FORM],
  [/^FST_PARTS_LIMIT$/, 413, `A form may have at most ${LIMITS.formParts} parts`],
  [/^FST_ERR_CTP_INVALID_MEDIA_TYPE$/, 415, 'The Content-Type is malformed'],
];

/**
 * What to tell the client of any error. `fileName` is the file concerned, if there is one.
 * An unforeseen error is described in the log alone.
 */
export function toRefusal(error: unknown, fileName?: string): Refusal {
  if (error instanceof Refusal) return error;
  const about = fileName === undefined ? '' : `${quote(fileName)}: `;

  const cause = KNOWN_CAUSES.find(([codes]) => codes.test(codeOf(error) || messageOf(error)));
  const { statusCode = 500, headers } = Object(error) as Partial<Refusal>;
  if (cause) return new Refusal(cause[1], about + cause[2], headers);

  // Fastify's plugins put a status on the errors that they mean the client to see.
  if (statusCode >= 400 && statusCode !== 500) {
    return new Refusal(statusCode, messageOf(error), headers);
  }

  warn(`unexpected error: ${messageOf(error)}`);
  return new Refusal(500, `${about}The server failed; its log says why`);
}
