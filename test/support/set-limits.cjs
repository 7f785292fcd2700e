// Changes the server's limits. Preloaded, it sets those that TEST_LIMITS holds as JSON.
const { subscribe } = require('node:diagnostics_channel');

function setLimits(limits, changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (!Object.hasOwn(limits, name)) throw new Error(`the server has no limit named ${name}`);
    limits[name] = value;
  }
}

const { TEST_LIMITS } = process.env;
if (TEST_LIMITS) {
  subscribe('file-server.limits', (limits) => setLimits(limits, JSON.parse(TEST_LIMITS)));
}

exports.setLimits = setLimits;
