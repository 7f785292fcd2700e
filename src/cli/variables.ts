// Settings from environment variables.

import { UsageError } from '../base/errors.ts';
import { warn } from '../base/output.ts';
import { listOptions, variableName } from './option-names.ts';
import { type SettingSource, splitListLines } from './setting-sources.ts';

/** One value a line. A near miss is an error: a misspelt FILE_SERVER_USER would let all in. */
export function readVariables(variables: NodeJS.ProcessEnv): SettingSource {
  const options = listOptions();
  const values: SettingSource['values'] = {};
  for (const [name, text = ''] of Object.entries(variables)) {
    if (!name.startsWith('FILE_SERVER_') || isServiceLink(name, text)) continue;

    const [key, spec] = options.find(([key]) => variableName(key) === name) ?? [];
    if (key) {
      values[key] = spec?.repeats ? splitListLines(name, text) : [text];
      continue;
    }
    const [near] = options.findLast(([key]) => name.startsWith(variableName(key))) ?? [];
    if (near) throw new UsageError(`unknown variable ${name}; did you mean ${variableName(near)}?`);
    warn(`warning: ignoring the unknown variable ${name}`);
  }
  return { values, base: '.', label: variableName };
}

/** Kubernetes describes each service in variables, such as FILE_SERVER_PORT=tcp://10.0.0.1:80. */
function isServiceLink(name: string, text: string): boolean {
  const describesService = /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$/;
  return describesService.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):/.test(text));
}
