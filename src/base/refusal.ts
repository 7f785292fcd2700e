// A refusal: an error that is meant for the client.

/** Each cause that a client could act on, with its usual status. docs/http.md explains them. */
export const REFUSAL_STATUSES = {
  'see-other': 303,
  'bad-request': 400,
  'invalid-name': 400,
  'too-deep': 400,
  'no-file': 400,
  'name-needed': 400,
  'cut-off': 400,
  'refused-by-plugin': 400,
  'login-needed': 401,
  'password-needed': 401,
  'wrong-login': 401,
  'sign-in-ended': 401,
  'missing-right': 403,
  'hidden-name': 403,
  'read-only': 403,
  'no-permission': 403,
  'protected-entry': 403,
  'into-itself': 403,
  'unsafe-symlink': 403,
  'unknown-host': 403,
  'other-site': 403,
  'not-found': 404,
  'link-ended': 404,
  'no-such-upload': 404,
  'no-such-change': 404,
  'no-such-receipt': 404,
  'receipt-used': 404,
  'method-not-allowed': 405,
  'timed-out': 408,
  'name-taken': 409,
  'missing-folder': 409,
  'not-a-folder': 409,
  'not-a-file': 409,
  'file-changed': 409,
  'in-use': 409,
  'other-disk': 409,
  'wrong-offset': 409,
  'no-such-lock': 409,
  'condition-failed': 412,
  'cannot-keep': 412,
  'file-too-large': 413,
  'request-too-large': 413,
  'unsupported-body': 415,
  'cannot-convert': 415,
  'no-such-range': 416,
  locked: 423,
  'upload-busy': 423,
  'too-many-requests': 429,
  'server-error': 500,
  'other-server': 502,
  'disk-unavailable': 503,
  'server-busy': 503,
  'too-many-links': 503,
  'half-done': 503,
  'disk-full': 507,
  'over-quota': 507,
} as const;

export type RefusalCode = keyof typeof REFUSAL_STATUSES;

export type RefusalDetails = {
  /** What a program is told instead of the words. It may name methods, headers and commands. */
  hint?: string | undefined;
  /** Where a protocol wants another status than the code's usual one. */
  status?: number;
  headers?: Record<string, string | number> | undefined;
};

/** `throw new Refusal('name-taken', 'The name is taken')`. Tell refusals apart by code alone. */
export class Refusal extends Error {
  readonly code: RefusalCode;
  readonly statusCode: number;
  readonly hint: RefusalDetails['hint'];
  readonly headers: RefusalDetails['headers'];

  /** `words` become its message. They are for a person, who knows nothing of HTTP. */
  constructor(code: RefusalCode, words: string, { hint, status, headers }: RefusalDetails = {}) {
    super(words);
    this.code = code;
    this.statusCode = status ?? REFUSAL_STATUSES[code];
    this.hint = hint;
    this.headers = headers;
  }

  /** A copy whose words and hint have both gone through `edit`. */
  reword(edit: (text: string) => string): Refusal {
    const { code, message, hint, statusCode: status, headers } = this;
    return new Refusal(code, edit(message), { hint: hint && edit(hint), status, headers });
  }
}

export function isRefusal(error: unknown, code: RefusalCode): error is Refusal {
  return error instanceof Refusal && error.code === code;
}

export function notFound(words = 'Not found'): Refusal {
  return new Refusal('not-found', words);
}

/** For a mistake that the page never makes, so that a person sees it only because of a proxy. */
export function protocolError(code: RefusalCode, hint: string, details?: RefusalDetails): Refusal {
  const words = 'The request was changed on its way to the server, perhaps by a proxy';
  return new Refusal(code, words, { ...details, hint });
}

export function serverBusy(words = 'The server is busy; try again'): Refusal {
  return new Refusal('server-busy', words, { headers: { 'retry-after': 5 } });
}

export function cutOff(): Refusal {
  return new Refusal('cut-off', 'The connection was lost', { hint: 'Cut off' });
}
