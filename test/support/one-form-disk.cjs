// Preloaded, it makes the disk take both Unicode forms of a name as the same, as macOS disks do.
// Every path is turned into NFC before the system sees it.
const fs = require('node:fs');
const { syncBuiltinESMExports } = require('node:module');

const toNfc = (value) =>
  typeof value === 'string' && value[0] === '/' ? value.normalize() : value;

function wrap(original) {
  const wrapped = (...args) => original(...args.map(toNfc));
  Object.defineProperties(wrapped, Object.getOwnPropertyDescriptors(original));
  if (original.native) wrapped.native = wrap(original.native);
  return wrapped;
}

for (const api of [fs, fs.promises]) {
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(api))) {
    if (typeof value === 'function' && /^[a-z]/.test(name)) api[name] = wrap(value);
  }
}
syncBuiltinESMExports();
