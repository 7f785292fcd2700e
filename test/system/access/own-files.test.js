// The config file and the private key stay out of reach, behind a mount or in the working folder.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { namesAt, statusOf } from '../../support/answers.js';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';

import { hangUp } from '../../support/reloading.js';
import { MANAGE, makeFolder, startScript } from '../../support/server.js';
import { makeCertificate, withMount } from '../../support/system.js';

const CONFIG = 'allow: read,upload,manage # SECRET\non-conflict: overwrite\n';

test(
  'a config file that a container also has mounted elsewhere stays out of reach',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder({ 'conf/office.yaml': CONFIG });
    const config = `${makeFolder({ config: '' })}/config`;
    const wrap = withMount(`mount --bind "$0" '${config}'`, `${root}/conf/office.yaml`);
    const server = await startScript(t, { root, wrap, args: ['--config', config] });
    assert.deepEqual(await namesAt(server, '/browse/conf/'), []);
    assert.equal(await statusOf(server.send('DELETE', '/browse/conf')), 403);

    fs.writeFileSync(server.path('saved'), CONFIG);
    fs.renameSync(server.path('saved'), server.path('conf/office.yaml'));
    await hangUp(server);
    assert.equal(await statusOf(server.get('/browse/conf/office.yaml')), 404);
  },
);

test(
  'a key in the working folder is not served, and its certificate can only be read',
  needs('openssl'),
  async (t) => {
    const cwd = dirname(makeCertificate().key);
    const args = ['--host=127.0.0.1', '--port=0', '--tls-cert=cert', '--tls-key=key', ...MANAGE];
    const server = await startScript(t, { bare: true, cwd, args });
    assert.deepEqual(await namesAt(server, '/browse/'), ['cert']);
    assert.equal(await statusOf(server.get('/browse/key')), 404);
    assert.equal(await statusOf(server.get('/browse/cert')), 200);
    assert.equal(await statusOf(server.put('/browse/cert', 'x')), 403);
    assert.equal(await statusOf(transfer(server, 'MOVE', 'cert', 'moved')), 403);
  },
);
