// Reading the JSON that asks for a share link.

import { LIMITS } from '../base/limits.ts';
import { parseSize } from '../base/parsers.ts';
import { protocolError, Refusal } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import { attempt } from '../common/attempt.ts';
import { isSubtitlesName } from '../common/pictures.ts';
import { formatCount } from '../common/wording.ts';
import { hashPassword } from '../http/passwords.ts';
import type { ShareLinkRequest } from '../store/sharing/share-links.ts';
import type { ShareLinkOptions } from '../store/tokens/share-link-records.ts';

const OPTION_FIELDS = ['password', 'quota', 'askName', 'note'];

export async function parseShareLinkRequest(body: Buffer): Promise<ShareLinkRequest> {
  const fields: unknown = attempt(() => JSON.parse(body.toString()));
  if (typeof fields !== 'object' || !fields || Array.isArray(fields)) {
    const hint = 'The body must be a JSON object with "path", "right" and "hours"';
    throw protocolError('bad-request', hint);
  }
  const {
    path,
    right,
    hours = LIMITS.shareLinkDefaultHours,
    subtitles = [],
    ...options
  } = fields as Record<string, unknown>;

  // A misspelt "hours" must not give a link that lasts longer than was meant.
  const unknownField = Object.keys(options).find((field) => !OPTION_FIELDS.includes(field));
  if (unknownField !== undefined) {
    throw new Refusal('bad-request', `${quote(unknownField)} is not a field of a link`);
  }
  if (typeof path !== 'string' || !path.isWellFormed() || /(^|\/)\.\.?(\/|$)/.test(path)) {
    const words = '"path" must be the path of a file or folder, with no "." or ".." in it';
    throw new Refusal('bad-request', words);
  }
  if (right !== 'read' && right !== 'upload') {
    throw new Refusal('bad-request', '"right" must be "read" or "upload"');
  }
  if (typeof hours !== 'number' || hours <= 0 || hours > LIMITS.shareLinkHours) {
    const words = `"hours" must be a number above 0, and at most ${LIMITS.shareLinkHours}`;
    throw new Refusal('bad-request', words);
  }
  return {
    names: path.split('/').filter(Boolean),
    right,
    hours,
    subtitles: parseSubtitleNames(subtitles),
    options: await parseOptions(right, options),
  };
}

function parseSubtitleNames(names: unknown): string[] {
  const isFit = (name: unknown) =>
    typeof name === 'string' && name.isWellFormed() && isSubtitlesName(name);
  if (Array.isArray(names) && names.length <= LIMITS.shareLinkSubtitles && names.every(isFit)) {
    return [...new Set<string>(names)];
  }
  const words = `"subtitles" must list up to ${LIMITS.shareLinkSubtitles} .srt or .vtt files`;
  throw new Refusal('bad-request', words);
}

async function parseOptions(
  right: ShareLinkRequest['right'],
  { password, quota, askName = false, note = '' }: Record<string, unknown>,
): Promise<ShareLinkOptions> {
  if (typeof askName !== 'boolean') {
    throw new Refusal('bad-request', '"askName" must be true or false');
  }
  if (right !== 'upload' && (askName || quota !== undefined)) {
    throw new Refusal('bad-request', 'Only an upload link can have "askName" or "quota"');
  }
  const shownNote = parseText('note', note, LIMITS.shareLinkNoteLength).trim();
  return {
    ...(quota !== undefined && { quota: parseBudget(quota) }),
    ...(askName && { askName }),
    ...(shownNote && { note: shownNote }),
    ...(password !== undefined && { password: await hashPassword(parseLinkPassword(password)) }),
  };
}

function parseBudget(quota: unknown): number {
  const bytes = typeof quota === 'string' ? attempt(() => parseSize(quota.trim())) : quota;
  if (typeof bytes === 'number' && Number.isSafeInteger(bytes) && bytes > 0) return bytes;
  const hint = '"quota" must be a number of bytes above 0, or a size such as "500M"';
  throw new Refusal('bad-request', 'The limit must be a size, such as 500M or 2G', { hint });
}

/** An empty one, as from a variable that is not set, must not give a link that is open to all. */
function parseLinkPassword(password: unknown): string {
  if (password !== '') return parseText('password', password, LIMITS.shareLinkPasswordLength);
  throw new Refusal('bad-request', '"password" must not be empty. For none, leave it out');
}

function parseText(field: string, text: unknown, maxLength: number): string {
  if (typeof text === 'string' && text.isWellFormed() && [...text].length <= maxLength) return text;
  const words = `"${field}" must be a text of up to ${formatCount(maxLength)} characters`;
  throw new Refusal('bad-request', words);
}
