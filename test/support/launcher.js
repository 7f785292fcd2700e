// What the launcher's tests share.
import { freePort, makeFolder } from './server.js';

export const PASSED = 'Sanity check passed, ready to roll!\n';
export const offline = async () => ({
  npm_config_registry: `http://127.0.0.1:${await freePort()}/`,
  npm_config_cache: makeFolder(),
  npm_config_noproxy: '127.0.0.1',
});
