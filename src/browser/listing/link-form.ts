// The fields of the Share dialog that say how long a link lasts, and what else it has.

import type { LinkOptions } from '../changes/links.ts';
import { all, byId } from '../dom.ts';
import { MAX_LINK_DAYS } from '../limits.ts';

const HOUR_MS = 3_600_000;

export function startLinkForm(): void {
  byId('share-form').onchange = showFittingFields;
  byId('share-quota').oninvalid = () => showOptions(true);
  byId('share-more').onclick = () => showOptions(Boolean(byId('share-options').hidden));
}

/** No password or note of one link may slip into the next. */
export function resetLinkForm(): void {
  for (const field of all<HTMLInputElement>('#share-options :is(input, textarea)')) {
    Object.assign(field, { value: '', checked: false });
  }
  Object.assign(byId('share-date'), { min: dateAfter(0), max: dateAfter(MAX_LINK_DAYS) });
  showOptions(false);
  showFittingFields();
}

/** The local date in so many days, as a date field takes it. */
function dateAfter(days: number): string {
  const offsetMs = new Date().getTimezoneOffset() * 60_000;
  return new Date(Date.now() - offsetMs + days * 24 * HOUR_MS).toISOString().slice(0, 10);
}

function showOptions(isShown: boolean): void {
  byId('share-options').hidden = !isShown;
  byId('share-more').setAttribute('aria-expanded', String(isShown));
}

function showFittingFields(): void {
  const isToDate = byId<HTMLSelectElement>('share-hours').value === '';
  byId('share-until').hidden = !isToDate;
  Object.assign(byId('share-date'), { required: isToDate, disabled: !isToDate });
  for (const label of all('#share-options .for-upload')) label.hidden = !isForUpload();
  byId<HTMLInputElement>('share-quota').disabled = !isForUpload();
}

function isForUpload(): boolean {
  return byId<HTMLSelectElement>('share-right').value === 'upload';
}

/** A link to a date lasts through that day, in local time. */
export function readLinkHours(): number {
  const end = new Date(`${byId<HTMLInputElement>('share-date').value}T23:59:59`);
  return Number(byId<HTMLSelectElement>('share-hours').value) || (+end - Date.now()) / HOUR_MS;
}

export function readLinkOptions(): LinkOptions {
  const password = byId<HTMLInputElement>('share-password').value.trim();
  const note = byId<HTMLTextAreaElement>('share-text').value.trim();
  const quota = isForUpload() && byId<HTMLInputElement>('share-quota').value.trim();
  const askName = isForUpload() && byId<HTMLInputElement>('share-ask-name').checked;
  return {
    ...(password && { password }),
    ...(note && { note }),
    ...(quota && { quota }),
    ...(askName && { askName }),
  };
}
