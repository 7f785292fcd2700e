// Every route and format against every kind of sender, inside and outside its grants.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { asGuest, asSignedIn, asUser, asVisitor, signInForm } from '../support/accounts.js';
import { lockBody, setBody } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { listRoutes } from '../support/routes.js';
import { FORM, formBody, start, visible } from '../support/server.js';
import { snapshot } from '../support/snapshot.js';
import { create, metadata, TUS, TUS_BODY } from '../support/tus.js';

/** To test a new `?format=`, add its name. The file that is asked for is an image. */
const FILE_FORMATS = ['', 'sha256', 'thumb', 'screen', 'html', 'vtt', 'version'];
const FOLDER_FORMATS = ['', 'json', 'zip', 'version'];
/** These also answer a sender who may only upload to the folder. */
const ROOM_FORMATS = ['usage', 'room'];

const PICTURE = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');
const FILE = 'PRIVATE.gif';
const UNKNOWN_UPLOAD = `/tus/${'0'.repeat(32)}`;
const RIGHTS = ['read', 'upload', 'manage'];
const SETS = [0, 1, 2, 3, 4, 5, 6, 7].map((bits) => RIGHTS.filter((_, i) => bits & (1 << i)));

const toFlagValue = (rights) => rights.join(',') || 'none';
const query = (format) => (format ? `?format=${format}` : '');

/** Route, need, status when allowed, and the request. `folder` is empty or ends in a slash. */
function rowsOnFolder(folder) {
  const url = `/browse/${folder}`;
  const creation = { filename: 'tus', ...(folder && { folder }) };
  const tus = { ...TUS, 'upload-length': 0, 'upload-metadata': metadata(creation) };
  const link = (right) => JSON.stringify({ path: folder, right });
  return [
    ...['GET', 'HEAD'].flatMap((method) => [
      ...FOLDER_FORMATS.map((format) => [`${method} /browse/*`, 'read', 200, url + query(format)]),
      ...ROOM_FORMATS.map((format) => [
        `${method} /browse/*`,
        'read|upload',
        200,
        url + query(format),
      ]),
      [`${method} /browse/*`, 'read', 200, `${url}?q=PRIV`],
      [`${method} /browse/*`, 'read', 301, url.slice(0, -1)],
    ]),
    ['GET /zip/*', 'read', 200, `/zip/${folder}?name=${FILE}`],
    ['POST /zip/*', 'read', 200, `/zip/${folder}`, {}, `name=${FILE}`],
    ['OPTIONS /browse/*', 'none', 200, url],
    ...['0', '1', 'infinity'].map((depth) => ['PROPFIND /browse/*', 'read', 207, url, { depth }]),
    ['POST /upload/*', 'upload', 303, `/upload/${folder}`, FORM, formBody([['form', 'x']])],
    ['PUT /browse/*', 'upload', 201, `${url}put`, {}, 'x'],
    ['POST /tus/*', 'upload', 201, '/tus/', tus],
    ['MKCOL /browse/*', 'upload', 201, `${url}folder`],
    ['POST /links/', 'manage,read', 201, '/links/', {}, link('read')],
    ['POST /links/', 'manage,upload', 201, '/links/', {}, link('upload')],
  ];
}

function rowsOnMissingFile(folder) {
  const url = `/browse/${folder}missing`;
  return ['GET', 'HEAD', 'PROPFIND'].map((method) => [`${method} /browse/*`, 'read', 404, url]);
}

function rowsOnFile(folder, name = FILE) {
  const url = `/browse/${folder}`;
  const file = url + name;
  return [
    ...['GET', 'HEAD'].flatMap((method) =>
      FILE_FORMATS.map((format) => {
        const status = ['html', 'vtt'].includes(format) ? 415 : 200; // An image is no text.
        return [`${method} /browse/*`, 'read', status, file + query(format)];
      }),
    ),
    ['PROPFIND /browse/*', 'read', 207, file, { depth: 0 }],
    ['PROPPATCH /browse/*', 'manage', 207, file, {}, setBody('<a/>')],
    ['COPY /browse/*', 'manage', 201, file, { destination: `${url}copy` }],
    ['MOVE /browse/*', 'manage', 201, file, { destination: `${url}moved` }],
    ['DELETE /browse/*', 'manage', 204, `${url}moved`],
    ['LOCK /browse/*', 'manage', 200, `${url}copy`, {}, lockBody()],
    ['UNLOCK /browse/*', 'manage', 409, `${url}copy`, { 'lock-token': '<urn:x>' }],
  ];
}

const rowsIn = (folder) => [
  ...rowsOnFolder(folder),
  ...rowsOnMissingFile(folder),
  ...rowsOnFile(folder),
];

/** These name no entry, so a right on any path will do. */
const ROWS_WITHOUT_PATH = [
  ...['GET', 'HEAD'].flatMap((method) => [
    [`${method} /`, 'any', 200, '/'],
    [`${method} /healthz`, 'none', 200, '/healthz'],
    [`${method} /assets/*`, 'none', 200, '/assets/app.css'],
    ...['', 'json'].flatMap((format) => [
      [`${method} /trash/`, 'manage', 200, `/trash/${query(format)}`],
      [`${method} /links/`, 'manage', 200, `/links/${query(format)}`],
    ]),
  ]),
  ['POST /qr', 'any', 200, '/qr', {}, 'text'],
  ['OPTIONS /', 'none', 200, '/'],
  ['PROPFIND /', 'any', 207, '/', { depth: 1 }],
  ['OPTIONS /tus/*', 'none', 204, '/tus/'],
  ['HEAD /tus/*', 'upload', 404, UNKNOWN_UPLOAD, TUS],
  ['PATCH /tus/*', 'upload', 404, UNKNOWN_UPLOAD, TUS_BODY],
  ['DELETE /tus/*', 'upload', 404, UNKNOWN_UPLOAD, TUS],
  ['DELETE /receipts/*', 'upload', 404, '/receipts/unknown'],
  ['POST /receipts/*', 'upload', 404, '/receipts/unknown'],
  ['POST /trash/*', 'manage', 404, '/trash/unknown'],
  ['DELETE /trash/*', 'manage', 204, '/trash/'],
  ['DELETE /links/*', 'manage', 404, '/links/unknown'],
];

/** These need no right. The status is by Basic, without Basic, and where nobody can sign in. */
const LOGIN_ROWS = [
  ['GET /login', { basic: 303, other: 401, impossible: 404 }, '/login'],
  ['GET /signin', { basic: 200, other: 200, impossible: 404 }, '/signin'],
  ['HEAD /signin', { basic: 200, other: 200, impossible: 404 }, '/signin'],
  ['POST /signin', { basic: 303, other: 303, impossible: 404 }, '/signin', ...signInForm('u0')],
];
/** Its status does not depend on whether anybody is signed in. */
const SIGN_OUT_ROUTE = 'POST /signout';

const methodOf = (route) => route.split(' ')[0];

function holds(rights, need) {
  if (need === 'none') return true;
  if (need === 'any') return rights.length > 0;
  const has = (right) => rights.includes(right);
  return need.split('|').some((choice) => choice.split(',').every(has));
}

/** Makes a folder that holds the private file, and gives its path. */
function addFolder(server, name) {
  fs.mkdirSync(server.path(name), { recursive: true });
  fs.writeFileSync(server.path(`${name}/${FILE}`), Buffer.concat([PICTURE, Buffer.from(FILE)]));
  return `${name}/`;
}

/** Sends each row. `rights` are the sender's on the rows' paths; a refusal is one of `refusals`. */
async function tryRows(server, sender, rows, rights, refusals = [403]) {
  let before;
  for (const [route, need, allowed, path, headers, body] of rows) {
    const isAllowed = holds(rights, need);
    before = isAllowed ? undefined : (before ?? snapshot(server.root));
    const answer = await sender.send(methodOf(route), path, headers, body);
    const title = `${route} ${path} with ${toFlagValue(rights)}: ${answer.status} ${answer.text}`;

    assert.ok((isAllowed ? [allowed] : refusals).includes(answer.status), title);
    if (!isAllowed) assert.deepEqual(snapshot(server.root), before, title);
    const mayKnowNames = isAllowed && (rights.includes('read') || need.includes('manage'));
    const said = answer.text + JSON.stringify(answer.headers);
    if (!mayKnowNames) assert.doesNotMatch(said, /PRIVATE/, title);
    assert.doesNotMatch(said, /elsewhere/, title);
  }
}

async function tryLoginRoutes(sender, kind) {
  for (const [route, statuses, ...request] of LOGIN_ROWS) {
    assert.equal((await sender.send(methodOf(route), ...request)).status, statuses[kind], route);
  }
  const isGuest = sender.linkId !== undefined;
  assert.equal((await sender.send('POST', '/signout')).status, isGuest ? 404 : 303);
}

/** For a sender who has the same rights on the whole shared folder. */
function tryEverywhere(server, sender, rights, refusals) {
  const folder = addFolder(server, `for-${toFlagValue(rights)}`);
  return tryRows(server, sender, [...rowsIn(folder), ...ROWS_WITHOUT_PATH], rights, refusals);
}

const USERS = SETS.map((rights, i) => `--user=u${i}=${toFlagValue(rights)}:pw`);

test('the table has every route', async (t) => {
  const routes = await listRoutes(t);
  const rows = [...rowsIn(''), ...ROWS_WITHOUT_PATH, ...LOGIN_ROWS];
  const tested = new Set([...rows.map(([route]) => route), SIGN_OUT_ROUTE]);
  const untested = routes.filter((route) => !tested.has(route));
  const lists = 'rowsOnFolder, rowsOnFile or ROWS_WITHOUT_PATH';
  assert.deepEqual(untested, [], `add a row for ${untested} to ${lists}, in this file`);
  assert.deepEqual([...tested].sort(), routes.sort());
});

test('the table has every format of a file and of a folder', async (t) => {
  const server = await start(t, { files: { [FILE]: PICTURE } });
  for (const [path, tested] of [
    [FILE, FILE_FORMATS],
    ['', [...FOLDER_FORMATS, ...ROOM_FORMATS]],
  ]) {
    const { text } = await server.get(`/browse/${path}?format=unknown`);
    const offered = text.replace('format can be: ', '').split(', ');
    assert.deepEqual(tested.toSorted(), ['', ...offered].sort());
  }
});

test('every route against every set of rights, for visitors', async (t) => {
  for (const rights of SETS) {
    const server = await start(t, { args: ['--allow', toFlagValue(rights)] });
    await tryEverywhere(server, asVisitor(server), rights);
    await tryLoginRoutes(asVisitor(server), 'impossible');
  }
});

test('every route against every set of rights, for users', async (t) => {
  const server = await start(t, { args: USERS });

  await t.test('a visitor is asked to sign in', async () => {
    await tryEverywhere(server, asVisitor(server), [], [401]);
    await tryLoginRoutes(asVisitor(server), 'other');
  });

  await t.test('a user has the rights that were given', async () => {
    for (const [i, rights] of SETS.entries()) {
      await tryEverywhere(server, asUser(server, `u${i}`), rights);
      await tryLoginRoutes(asUser(server, `u${i}`), 'basic');
    }
  });

  await t.test('a user has the same rights below /dav/ as below /browse/', async () => {
    for (const [i, rights] of SETS.entries()) {
      const send = (method, path, ...rest) =>
        asUser(server, `u${i}`).send(method, path.replace('/browse/', '/dav/'), ...rest);
      await tryRows(server, { send }, rowsIn(addFolder(server, `drive-${i}`)), rights);
    }
  });
});

test("a user also has the visitors' rights", async (t) => {
  const server = await start(t, { args: ['--allow=read', '--user=ada=upload:pw'] });
  await tryEverywhere(server, asUser(server, 'ada'), ['read', 'upload']);
});

test('every route for a visitor who has other rights in each folder', async (t) => {
  const files = Object.fromEntries(SETS.map((_, i) => [`for-${i}/`, '']));
  const args = SETS.slice(1).map((rights, i) => `--grant=${toFlagValue(rights)}:/for-${i + 1}`);
  const server = await start(t, { files: { ...files, elsewhere: '' }, args });
  for (const [i, rights] of SETS.entries()) {
    await tryRows(server, asVisitor(server), rowsIn(addFolder(server, `for-${i}`)), rights);
  }
  await tryRows(server, asVisitor(server), ROWS_WITHOUT_PATH, RIGHTS);
});

test('every route for a user who is confined to one folder', async (t) => {
  const users = SETS.slice(1).map((rights, i) => ({ name: `u${i}`, rights }));
  const files = Object.fromEntries(users.map(({ name }) => [`home/${name}/`, '']));
  const args = users.flatMap(({ name, rights }) => [
    `--user=${name}:pw`,
    `--grant=${name}=${toFlagValue(rights)}:/home/${name}`,
  ]);
  const server = await start(t, { files: { ...files, 'home/elsewhere': '' }, args });

  const tryEachUser = async (as, loginKind) => {
    for (const { name, rights } of users) {
      const user = await as(server, name);
      const own = addFolder(server, `home/${name}/${loginKind}`);
      await tryRows(server, user, [...rowsIn(own), ...ROWS_WITHOUT_PATH], rights);
      await tryRows(server, user, rowsIn(addFolder(server, `home/${name}x`)), []);
      await tryRows(server, user, rowsIn('home/missing/'), []);
      await tryLoginRoutes(user, loginKind);
    }
  };
  await t.test('by Basic, inside and outside the folder', () => tryEachUser(asUser, 'basic'));
  await t.test('by cookie, inside and outside the folder', () => tryEachUser(asSignedIn, 'other'));
});

test("every route for a share link's guest", needs('symlinks'), async (t) => {
  const files = {
    'elsewhere/read/way-out': { link: '../secret' },
    'elsewhere/upload/way-out': { link: '../secret' },
    'elsewhere/file/sibling': 'PRIVATE',
  };
  const server = await start(t, { files, args: ['--user=u0:pw'] });
  const maker = asUser(server, 'u0');
  for (const name of ['read', 'upload', 'file', 'secret']) addFolder(server, `elsewhere/${name}`);

  for (const right of ['read', 'upload']) {
    await t.test(`a share link to ${right} a folder, inside and outside it`, async () => {
      const guest = await asGuest(server, maker, `elsewhere/${right}`, right);
      await tryRows(server, guest, [...rowsIn(''), ...ROWS_WITHOUT_PATH], [right]);
      await tryRows(server, guest, rowsIn('way-out/'), [], [403, 404, 409]);
      await tryRows(server, guest, rowsIn('../secret/'), [], [400, 403, 404]);
      await tryLoginRoutes(guest, 'impossible');
    });
  }

  await t.test('a share link to read a file, on the file and beside it', async () => {
    const guest = await asGuest(server, maker, `elsewhere/file/${FILE}`, 'read');
    const rows = [...rowsOnFolder(''), ...rowsOnFile(''), ...ROWS_WITHOUT_PATH];
    await tryRows(server, guest, rows, ['read']);
    await tryRows(server, guest, [...rowsOnFile('', 'sibling'), ...rowsOnMissingFile('')], []);
    await tryRows(server, guest, rowsIn('../secret/'), [], [400, 403, 404]);
    await tryLoginRoutes(guest, 'impossible');
    for (const format of FOLDER_FORMATS) {
      assert.doesNotMatch((await guest.get(`/browse/${query(format)}`)).text, /sibling/);
    }
  });
});

test("a drop box's answers do not tell that a name was taken", async (t) => {
  const server = await start(t, { files: { 'in/a': 'old' }, args: ['--allow=upload'] });
  const form = await server.upload([['a', '1']], '/upload/in/');
  assert.deepEqual([form.headers.location, form.text], ['/', 'Upload successful!\na\n']);
  const tus = await create(server, { filename: 'a', folder: 'in' }, 1, { body: '2' });
  assert.equal(tus.headers['file-server-saved'], 'in/a');
  assert.deepEqual(visible(server.root).map(server.read), ['old', '1', '2']);
  assert.doesNotMatch((await server.get('/')).text, /href="[^"]*browse/);
});

test('the conditions of an upload to a drop box tell nothing about other files', async (t) => {
  const server = await start(t, { files: { there: '' }, args: ['--allow=upload'] });
  for (const name of ['there', 'missing']) {
    assert.equal(
      (await server.put('/browse/a', '', { if: `</browse/${name}> ([*])` })).status,
      412,
    );
  }
  for (const year of [2000, 2100]) {
    const since = { 'if-unmodified-since': new Date(`${year}`).toUTCString() };
    assert.equal((await server.put('/browse/there', '', since)).status, 409);
  }
});
