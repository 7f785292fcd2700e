// A mistake in the settings is read as it was meant, or refused with its cause and the fix.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeFolder, start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { hashPassword, loadSettings, UsageError } = await importSource(
  'cli/load-settings.ts',
  'http/passwords.ts',
  'base/errors.ts',
);
const HASH = await hashPassword('pw');

/** Loads the text of a config file, or `{ flags, env }`. */
async function load(given) {
  const isFile = typeof given === 'string';
  const file = isFile && join(makeFolder({ config: given }), 'config');
  const { flags = {}, env = {} } = isFile ? { flags: { config: [file] } } : given;
  Object.assign(process.env, env);
  try {
    return await loadSettings({ values: flags, base: '.', label: (key) => `--${key}` });
  } finally {
    for (const name of Object.keys(env)) delete process.env[name];
  }
}

async function assertLogins(given, logins) {
  const found = (await load(given)).user.map(({ name, password }) => `${name}:${password}`);
  assert.deepEqual(found, logins, JSON.stringify(given));
}

async function assertRefused(given, pattern) {
  const check = (error) => {
    assert.ok(error instanceof UsageError, error.stack);
    assert.match(error.message, pattern, JSON.stringify(given));
    assert.doesNotMatch(error.message, /hunter2|\n/);
    return true;
  };
  await assert.rejects(load(given), check, JSON.stringify(given));
}

const inVariable = (text) => ({ env: { FILE_SERVER_USER: text } });
const fromEachSource = (name, password) => [
  { flags: { user: [`${name}:${password}`] } },
  inVariable(`${name}:${password}`),
  `user:\n  ${JSON.stringify(name)}: ${JSON.stringify(password)}`,
  JSON.stringify({ user: [`${name}:${password}`] }),
];

test('a setting that is indented under user or grant is refused', async () => {
  for (const line of [
    'dotfiles: true',
    'dotfiles: ture',
    'Dotfiles: yes',
    'allow: [read, upload]',
    'max_size: 1G',
    'port: 8080',
    'folder: /srv/files',
    'quiet: true',
    'user: bob:hunter2',
    'grant: read:/public',
  ]) {
    const message = new RegExp(`"${line.split(':')[0]}" looks like a setting.*no indent`);
    await assertRefused(`user:\n  ada: hunter2\n  ${line}`, message);
    await assertRefused(`user:\n  - ada: hunter2\n    ${line}`, message);
    await assertRefused(`user: |\n  ada:hunter2\n  ${line}`, message);
    await assertRefused(`grant:\n  read: /a\n  ${line}`, message);
    await assertRefused(inVariable(`ada:hunter2\n${line}`), message);
  }
  for (const given of [
    ...fromEachSource('dotfiles', 'true'),
    '{"user": {"ada": "hunter2", "index": true}}',
    'user:\n  ada: hunter2\n  grant:\n    - read:/a',
    inVariable('ada:hunter2\nFILE_SERVER_GRANT=read:/a'),
  ]) {
    await assertRefused(given, /looks like a setting/);
  }
  await assertRefused('user: ada:hunter2\n  dotfiles:true', /line 1: the next line continues/);
  await assertRefused('user: ada:hunter2\n  dotfiles: true', /line 1: .*indent/);
});

test("a list's entry that stands below another key is refused", async () => {
  const message = /line 3: the next line is a list's entry.*directly below its own key/;
  await assertRefused('grant:\n  - read:/a\nhttps: true\n  - ada=read:/b', message);
  await assertRefused('hide:\n  - a\nuser: ada:hunter2\n  - b', message);
  await assertRefused('hide:\n  - a\nfolder: files\n  - b', message);
  await assertLogins('user: ada:one - two', ['ada:one - two']);
});

test('a colon with no space after it is named as a cause', async () => {
  await assertRefused('user:\n  ada: pw\n  bob:hunter2', /line 3: .*a space follows each colon/);
});

test('a wrong name is reported where it was given', async () => {
  await assertRefused('grant: bob=read:/a', /config: grant: the NAME "bob" is not/);
  await assertRefused('user: [ada:a, ada:hunter2]', /config: user: "ada" is given twice/);
  await assertRefused({ flags: { grant: ['bob=read:/a'] } }, /^--grant: the NAME "bob" is not/);
  await assertRefused(inVariable('ada:a\nada:hunter2'), /^FILE_SERVER_USER: "ada" is given twice/);
});

test('a user who is written as fields is refused, in any shape', async () => {
  for (const given of [
    'user: [{name: guest, password: hunter2}]',
    'user:\n  name: guest\n  password: hunter2\n  rights: [read]',
    'user:\n  - name: guest\n  - password: hunter2',
    'user:\n  - username: guest\n    pass: hunter2',
    'user:\n  - guest: hunter2\n    rights: read',
    'user:\n  guest:\n    password: hunter2',
    'user: [[{name: guest, password: hunter2}]]',
    '{"user": {"User": "guest", "Password": "hunter2"}}',
    inVariable('name: guest\npassword: hunter2'),
    { flags: { user: ['name:guest', 'password:hunter2'] } },
  ]) {
    await assertRefused(given, /NAME: PASSWORD or NAME=RIGHTS: PASSWORD/);
  }
  for (const text of ['[{"name":"guest","password":"hunter2"}]', '"a:hunter2"', '- a:hunter2']) {
    await assertRefused(inVariable(text), /no quotes, brackets or dash/);
  }
});

// Written in two pieces, since lint takes the whole for a forgotten template.
const braced = (name) => `$${`{${name}}`}`;
const NON_PASSWORDS = [
  ['$(file-server hash-password)', /a command/],
  ['`cat hunter2`', /a command/],
  [braced('ADA_PASSWORD'), /a variable/],
  [braced('pw:-hunter2'), /a variable/],
  ['$ADA_PASSWORD', /a variable/],
  ['%ADA_PASSWORD%', /a variable/],
  ['{{ hunter2 }}', /a placeholder/],
  ['<your password>', /a placeholder/],
  [`$2y$05$hunter2${'a'.repeat(46)}`, /another program's hash/],
  [`$$2b$$12$$hunter2${'a'.repeat(46)}`, /another program's hash/],
  ['$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$hunter2', /another program's hash/],
  ['$6$salt$hunter2', /another program's hash/],
  ['$apr1$salt$hunter2', /another program's hash/],
  ['{SHA}hunter2=', /another program's hash/],
  ['pbkdf2_sha256$600000$salt$hunter2', /another program's hash/],
  [HASH.slice(0, -1), /the whole hash/],
  [HASH.slice(3), /the whole hash/],
  [` ${HASH.slice(0, 12)}`, /the whole hash/],
  [`${HASH} hunter2`, /the whole hash/],
];

test('a text that is not meant as a password is refused, from every source', async () => {
  for (const [text, cause] of NON_PASSWORDS) {
    const message = new RegExp(`${cause.source}.*hash-password`);
    const sources = [...fromEachSource('ada', text), ...fromEachSource('ada=read', ` "${text}"`)];
    for (const given of [...sources, `user:\n  ada: ${text}  # note`]) {
      await assertRefused(given, message);
    }
  }
});

test('null is no value, unless it is in quotes', async () => {
  for (const config of ['{"user": {"ada": null}}', 'user:\n  ada: ~', 'prefix: NULL']) {
    await assertRefused(config, /line \d: .*"nothing".*in quotes/);
  }
  await assertLogins('user: {ada: "null", bob: "~", null: x}', ['ada:null', 'bob:~', 'null:x']);
});

test('a hash with spaces or quotes around it is that hash', async () => {
  for (const text of [` ${HASH}`, `${HASH}\u00a0`, `"${HASH}"`, ` '${HASH}'`, `“${HASH}”`]) {
    for (const given of fromEachSource('ada', text)) await assertLogins(given, [`ada:${HASH}`]);
  }
});

test('names and passwords that only resemble a mistake stay as they are', async () => {
  const passwords = ['no', 'null', 'true', 'pa$$word', '$ECRET', '$1$uper', '{x}', ' a#b', '100%'];
  for (const [name, password] of [
    ...passwords.map((password) => ['ada', password]),
    ...['user', 'port', 'name', 'grant', 'index', 'pass', '#1'].map((name) => [name, 'hunter2']),
    ['folder', HASH],
  ]) {
    for (const given of fromEachSource(name, password)) {
      await assertLogins(given, [`${name}:${password}`]);
    }
  }
  await assertLogins('user: "ada:pw "', ['ada:pw ']);
  await assertLogins({ flags: { user: ['port:8080', 'host:pw'] } }, ['port:8080', 'host:pw']);
});

test('a comment in a list variable is skipped, and one that cannot be is refused', async () => {
  await assertLogins(inVariable('ada:a # b\r\n  # bob:old\n#\n// eve:old'), ['ada:a # b']);
  await assertLogins('user: |\n  ada:pw\n  # bob:old\n  eve:pw\n', ['ada:pw', 'eve:pw']);
  const env = { FILE_SERVER_GRANT: '# upload:/b\nread:/a', FILE_SERVER_ALLOW_HOST: 'a\n# b' };
  const { grant, allowHost } = await load({ env });
  assert.deepEqual([grant.map(({ names }) => names), allowHost], [[['a']], ['a']]);

  await assertRefused(inVariable('# bob:hunter2'), /only comments/);
  for (const given of [
    ...fromEachSource('#bob=read', 'hunter2'),
    '{"user": {"// bob": "hunter2"}}',
    { flags: { user: ['# bob:hunter2'] } },
    { env: { FILE_SERVER_GRANT: '#bob=read:/a' } },
  ]) {
    await assertRefused(given, /If it is a comment, remove it/);
  }
});

test('a grant that seems to ban somebody is refused, and the one suggested is taken', async () => {
  for (const [config, narrow, honest] of [
    ['allow: read\ngrant: [GRANT]', 'none:/home/bob', 'read:/home/bob'],
    ['grant: ["read:/a", GRANT]', 'none:/a/b', 'read:/a/b'],
    ['allow: read\nuser: a:1\ngrant: [GRANT]', 'a=none:/x', 'a=read:/x'],
  ]) {
    const message = new RegExp(`"${narrow}" takes nothing away.*write "${honest}"`);
    await assertRefused(config.replace('GRANT', `"${narrow}"`), message);
    await load(config.replace('GRANT', `"${honest}"`));
  }
  const mixed = { flags: { allow: ['read'] }, env: { FILE_SERVER_GRANT: 'none:/a' } };
  await assertRefused(mixed, /^FILE_SERVER_GRANT: .*everybody has read on the whole folder/);
});

test('a grant with fewer rights than hold there anyway gets a warning', async (t) => {
  const grants = ['read:/archive', 'upload:/inbox', 'ada=manage:/inbox', 'bob=read:/home/old'];
  const access = ['--allow=read,upload', '--user=ada=read,manage:pw', '--user=bob:pw'];
  const args = [...access, '--grant=bob=read,manage:/home', ...grants.map((g) => `--grant=${g}`)];
  const server = await start(t, { files: { 'archive/': '', 'inbox/': '', 'home/old/': '' }, args });
  await server.stop();
  const warnings = server.err.matchAll(/warning: --grant: "(\S+)" takes nothing away/g);
  assert.deepEqual(
    [...warnings].map(([, grant]) => grant),
    grants,
  );
});

test('grants that mean what they say are taken', async () => {
  for (const config of [
    'allow: read\ngrant: ["upload:/inbox", "read:/public"]',
    'allow: read,upload\ngrant: ["read:/a", "upload:/a"]',
    'grant: ["read:/a", "none:/ab"]',
    'user: [a:1, b:2]\ngrant: ["a=none:/", "b=read:/"]',
    'allow: read,upload\nuser: scanner:1\ngrant: ["scanner=upload:/scans"]',
  ]) {
    assert.ok((await load(config)).grant.length, config);
  }
});

test('a grant that has strayed under user is refused, and a password with a slash is not', async () => {
  for (const [name, path] of [
    ['eve=read,upload,manage', '/home/eve'],
    ['eve=read', '/'],
    ['read', '/Public Files/'],
  ]) {
    for (const given of fromEachSource(name, path))
      await assertRefused(given, /looks like a grant/);
  }
  await assertLogins('user: { eve=read: /Xk3jD9Qp+a, ada: /slash }', [
    'eve:/Xk3jD9Qp+a',
    'ada:/slash',
  ]);
});

test('a login that has strayed into another setting is not shown', async () => {
  await assertRefused('grant:\n  ada: hunter2', /grant: "ada:\*\*\*"/);
  await assertRefused('allow:\n  - read\n  - ada:hunter2', /allow: /);
  await assertRefused('folder: [a]\n  ada:hunter2', /line 2/);
  await assertRefused({ flags: { user: ['ada=hunter2:x'] } }, /"ada=\*\*\*"/);
});

test('a file that was copied from a web page means the same', async () => {
  const plain = 'allow: read  # all\nuser:\n  - ada: "a: b"\n  - bob: pw \n';
  for (const config of [
    `\`\`\`yaml\n${plain}\`\`\`\n`,
    plain.replaceAll(' ', '\u00a0').replace(':\u00a0b', ': b'),
  ]) {
    await assertLogins(config, ['ada:a: b', 'bob:pw']);
    assert.deepEqual((await load(config)).allow, ['read']);
  }
  await assertLogins('user: {a: "x:\u00a0y", b: x\u00a0y}', ['a:x:\u00a0y', 'b:x\u00a0y']);
  await assertRefused('user:\n\tada: hunter2', /line 2: tab as indent; indent with spaces/);
});
