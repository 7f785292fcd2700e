// Preloaded, it gives the server and its picture decoder the limits that TEST_LIMITS holds as JSON.
const { subscribe } = require('node:diagnostics_channel');

subscribe('file-server.limits', (limits) => {
  for (const [name, value] of Object.entries(JSON.parse(process.env.TEST_LIMITS))) {
    if (!Object.hasOwn(limits, name)) throw new Error(`the server has no limit named ${name}`);
    limits[name] = value;
  }
});
