// Equivalent names on a simulated disk that ignores Unicode normalization, as macOS disks do.
import { join } from 'node:path';
import { testEquivalentNames } from '../../support/equivalent-names.js';
import { PROJECT, startScript } from '../../support/server.js';

const env = { NODE_OPTIONS: `--require "${join(PROJECT, 'test/support/one-form-disk.cjs')}"` };

testEquivalentNames({
  title: 'simulated Unicode forms',
  stored: 'Caf\u00e9',
  other: 'Cafe\u0301',
  serve: (t, files, args) => startScript(t, { files, args, env }),
});
