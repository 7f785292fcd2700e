// Unsaved text, kept in the tab's storage so that it outlasts a reload and a new sign-in.

import { attempt } from '../../common/attempt.ts';
import type { TextFormat } from './text-format.ts';

/** `name` and `url` are those of the listing's item, and `version` is the one that was edited. */
export type Draft = {
  name: string;
  url: string;
  version: string;
  format: TextFormat;
  text: string;
};

/** There is one for each user and listing. */
function storageName(): string {
  return `draft ${document.body.dataset.user} ${location.pathname}`;
}

export function findDraft(): Draft | undefined {
  return attempt(() => JSON.parse(sessionStorage.getItem(storageName()) ?? ''));
}

/** Storage may be full or switched off. Then only the warning before a reload is left. */
export function keepDraft(draft: Draft): void {
  attempt(() => sessionStorage.setItem(storageName(), JSON.stringify(draft)));
}

export function forgetDraft(): void {
  attempt(() => sessionStorage.removeItem(storageName()));
}
