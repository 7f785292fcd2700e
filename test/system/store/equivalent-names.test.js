// Equivalent names on exFAT, which folds case.
import { mountExfat } from '../../support/disks.js';
import { testEquivalentNames } from '../../support/equivalent-names.js';
import { needs } from '../../support/needs.js';
import { startScript } from '../../support/server.js';

const onExfat = {
  serve: (t, files, args) => startScript(t, { root: mountExfat(t, { files }), args }),
  options: needs('exFAT'),
};

testEquivalentNames({ ...onExfat, title: 'exFAT, ASCII case', stored: 'Docs', other: 'docs' });
testEquivalentNames({
  ...onExfat,
  title: 'exFAT, other letters',
  stored: 'ÄрхивΣ',
  other: 'äРХИВσ',
});
