// What each error means to a client: its status and its words.

import { codeOf, messageOf } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { warn } from '../base/output.ts';
import { quote } from '../base/text.ts';
import {
  Conflict,
  explainSystemError,
  Invalid,
  Locked,
  MissingFolder,
  NoRoom,
  NotAllowed,
  NotFound,
  RuledOut,
  StoreError,
  type StoreErrorKind,
  TooLarge,
  Unavailable,
} from '../store/errors.ts';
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

/** The status of each of the store's errors. A subclass has the status of its parent. */
const STATUSES: [kind: StoreErrorKind, status: number][] = [
  [Invalid, 400],
  [NotAllowed, 403],
  [NotFound, 404],
  [Conflict, 409],
  [RuledOut, 412],
  [TooLarge, 413],
  [Locked, 423],
  [Unavailable, 503],
  [NoRoom, 507],
];

export const MALFORMED_FORM = 'The form is malformed or was cut short';

/** What the errors of connections and of libraries mean, by code or else by message. */
const OTHER_CAUSES: [codes: RegExp, status: number, message: string][] = [
  [/^(ECONNRESET|EPIPE|ECANCELED|ERR_STREAM_\w+|FST_MP_PREMATURE_CLOSE)$/, 400, 'Cut off'],
  [/^Range Not Satisfiable$/, 416, 'No such range'],
  [/multipart data$/, 400, MALFORMED_FORM],
  [/^FST_PARTS_LIMIT$/, 413, `A form may have at most ${LIMITS.formParts} parts`],
  [/^FST_ERR_CTP_INVALID_MEDIA_TYPE$/, 415, 'The Content-Type is malformed'],
];

/**
 * What to tell the client of any error, which becomes the refusal's `cause`. `fileName` is the file
 * concerned, if there is one. An unforeseen error is described in the log alone.
 */
export function toRefusal(error: unknown, fileName?: string): Refusal {
  if (error instanceof Refusal) return error;
  const refusal = explainError(error);
  refusal.cause = error;

  // The store's own errors name their file.
  const needsName = fileName !== undefined && !(error instanceof StoreError);
  if (needsName) refusal.message = `${quote(fileName)}: ${refusal.message}`;
  return refusal;
}

/** For `catch`: throws the error again, as a refusal that names the file concerned. */
export function blameFile(names: readonly string[]): (error: unknown) => never {
  return (error) => {
    throw toRefusal(error, names.at(-1));
  };
}

function explainError(error: unknown): Refusal {
  const own = error instanceof StoreError ? error : explainSystemError(error);
  const [, status] = STATUSES.find(([kind]) => own instanceof kind) ?? [];
  if (own && status) {
    const advice = own instanceof MissingFolder ? '. Make it with MKCOL' : '';
    return new Refusal(status, own.message + advice);
  }

  const { statusCode = 500, headers } = Object(error) as Partial<Refusal>;
  const cause = OTHER_CAUSES.find(([codes]) => codes.test(codeOf(error) || messageOf(error)));
  if (cause) return new Refusal(cause[1], cause[2], headers);

  // Fastify's plugins put a status on the errors that they mean the client to see.
  const isForClient = statusCode >= 400 && statusCode !== 500;
  if (isForClient) return new Refusal(statusCode, messageOf(error), headers);

  warn(`unexpected error: ${messageOf(error)}`);
  return new Refusal(500, 'The server failed; its log says why');
}
