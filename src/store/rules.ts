// From the quotas and the expiry rules in the settings to their paths on disk.

import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import type { ExpiryRule } from './expiry/expiry.ts';
import { GrantResolver } from './gate/resolve-grants.ts';
import type { SharedFolder } from './gate/shared-folder.ts';
import type { QuotaRule } from './quotas/quotas.ts';

export type Rules = { quotas: QuotaRule[]; expiry: ExpiryRule[]; warnings: string[] };

/** Throws for settings that cannot be used. It changes nothing. */
export async function resolveRules(shared: SharedFolder, settings: Settings): Promise<Rules> {
  const resolver = await GrantResolver.open(shared);
  const rules: Rules = { quotas: [], expiry: [], warnings: resolver.warnings };
  for (const { bytes, names } of settings.quota) {
    const { paths } = await resolver.locate('--quota', names);
    rules.quotas.push(...paths.map((path) => ({ path, label: `/${names.join('/')}`, bytes })));
  }
  for (const { ms, names } of settings.expire) {
    const { paths, isStraight } = await resolver.locate('--expire', names);
    // No usage error, since a client may have moved the symlink there.
    if (!isStraight) rules.warnings.push(describeSymlinkedRule(names));
    // A rule that takes nothing still keeps a wider one away from its files.
    const isInForce = isStraight && shared.acceptsWrites;
    const label = `/${names.join('/')}`;
    rules.expiry.push(...paths.map((path) => ({ path, label, ms: isInForce ? ms : Infinity })));
  }
  if (settings.expire.length && settings.trashDays === 0) {
    rules.warnings.push('the trash is off, so --expire deletes files for good');
  }
  if (settings.expire.length && !shared.acceptsWrites) {
    rules.warnings.push('--expire takes nothing, since this server accepts no writes');
  }
  return rules;
}

function describeSymlinkedRule(names: string[]): string {
  const path = quote(`/${names.join('/')}`);
  return `--expire follows no symbolic link, so it takes nothing in ${path}. Give the real path`;
}
