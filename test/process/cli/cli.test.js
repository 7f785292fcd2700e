// The command line, the start-up text and the signals that stop the server.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { networkInterfaces } from 'node:os';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import {
  begin,
  draftsIn,
  freePort,
  leftovers,
  makeFolder,
  runScript,
  send,
  startScript,
  until,
  visible,
} from '../../support/server.js';
import { UNPRIVILEGED } from '../../support/system.js';

test('a usage error exits 2 with one line that names the cause', () => {
  for (const [args, pattern] of [
    [['--prot', '80'], /unknown option '--prot'.*Did you mean --port/],
    [['--dot'], /unknown option '--dot'/],
    [['--port', '70000'], /--port: "70000".*0 to 65535/],
    [['-p8o'], /--port: "8o"/],
    [['--port'], /--port.*missing/],
    [['--host', '--quiet'], /--host needs a value/],
    [['--on-conflict=keep'], /--on-conflict: "keep".*rename, overwrite, reject/],
    [['--max-size', '5 parsecs'], /--max-size: "5 parsecs".*500M/],
    [['--min-free=-1'], /--min-free: "-1"/],
    [['--allow', 'read,write'], /--allow: "read,write".*read,upload,manage/],
    [['--allow', ''], /--allow: ""/],
    [['--allow-host', 'http://a.example'], /--allow-host.*no scheme/],
    [['/no/such/folder'], /"\/no\/such\/folder": no such file/],
    [['/dev/null'], /not a directory/],
    [['--', 'sanity'], /folder ".*sanity"/],
    [['a', 'b'], /one FOLDER/],
    [['sanity', 'now'], /takes no argument/],
  ]) {
    const { status, stdout, stderr } = runScript(args, { timeout: 60_000 });
    assert.match(stderr, pattern);
    assert.match(stderr, /^file-server: .*\n$/);
    assert.deepEqual([status, stdout], [2, ''], args.join(' '));
  }
});

test('help is grouped, with defaults and examples', () => {
  const [help, ...others] = ['--help', '-h', '-?'].map((flag) => runScript([flag]));
  assert.match(help.stdout, /Network:.*default: 8080.*Uploads:.*sanity.*Examples:/s);
  for (const other of others) assert.deepEqual([other.status, other.stdout], [0, help.stdout]);
});

test('GNU syntax, and the working folder by default', async (t) => {
  const cwd = makeFolder({ 'a.txt': 'top', '-odd/a.txt': 'odd' });
  const port = await freePort();
  for (const [args, text] of [
    [[`--port=${port}`], 'top'],
    [[`-p${port}`], 'top'],
    [['-qp', `${port}`, '--', '-odd'], 'odd'],
  ]) {
    const server = await startScript(t, { bare: true, cwd, args: ['--host=127.0.0.1', ...args] });
    assert.deepEqual([server.port, (await server.get('/browse/a.txt')).text], [port, text]);
    await server.stop();
  }
});

test('it announces itself, and listens on both loopbacks by default', async (t) => {
  const cwd = makeFolder();
  const server = await startScript(t, { bare: true, cwd, args: ['-p0'] });
  const lines = ['Launching application', `Folder: ${cwd}`, 'Visitors may: read, upload'];
  assert.deepEqual(server.out.split('\n').slice(0, 4), [
    ...lines,
    `http://localhost:${server.port}/`,
  ]);
  assert.match(server.out, RegExp(`^Drives: http://\\S+:${server.port}/dav/$`, 'm'));
  const hasIPv6 = Object.values(networkInterfaces())
    .flat()
    .some((a) => a.address === '::1');
  for (const host of hasIPv6 ? ['127.0.0.1', '[::1]'] : ['127.0.0.1']) {
    assert.equal((await send(`http://${host}:${server.port}`, 'GET', '/healthz')).status, 200);
  }
});

test('a taken port exits 1 with one line', async (t) => {
  const { port, root } = await startScript(t);
  const { status, stderr } = runScript(['--host=127.0.0.1', `-p${port}`, root]);
  assert.match(stderr, new RegExp(`^file-server: .*port ${port}: address already in use.*\n$`));
  assert.equal(status, 1);
});

test('the log has one line per request, as text, as JSON or not at all', async (t) => {
  const logOf = async (args) => {
    const server = await startScript(t, { args });
    await server.get('/browse/a%0Ab');
    await server.get('/%FF');
    await server.stop('SIGTERM');
    return server.out.trim().split('\n').slice(6);
  };
  const text = await logOf([]);
  assert.equal(text.length, 2);
  assert.match(text[0], /^\d{4}-\S+ 127\.0\.0\.1 .*GET \/browse\/a%0Ab 404 \d+ms$/);
  const json = (await logOf(['--log-json'])).map((line) => JSON.parse(line));
  assert.deepEqual(
    json.map(({ url, status }) => [url, status]),
    [
      ['/browse/a%0Ab', 404],
      ['/%FF', 400],
    ],
  );
  assert.deepEqual(await logOf(['-q']), []);
});

test('a signal lets a short transfer end, cuts a stalled one, and exits 0', async (t) => {
  const server = await startScript(t);
  const short = await begin(server, 'PUT', '/browse/short', { 'content-length': 4 }, 'ab');
  await begin(server, 'PUT', '/browse/stalled', { 'content-length': 4 }, 'ab');
  await until(() => draftsIn(server.root).length === 2, 'both uploads run');
  const stopped = server.stop('SIGINT');
  short.write('cd');
  await short.hear(/201/);
  assert.equal(await stopped, 0);
  assert.deepEqual([visible(server.root), leftovers(server.root)], [['short'], []]);
  assert.match(server.err, /^file-server: stopping: waiting for 2 request/);
});

test(
  'a folder it cannot write is served read-only, with a warning',
  needs('permission bits'),
  async (t) => {
    const root = makeFolder({ 'a.txt': 'a' });
    fs.chmodSync(root, 0o555);
    t.after(() => fs.chmodSync(root, 0o755));
    const server = await startScript(t, { root, wrap: UNPRIVILEGED });
    await until(() => server.err.includes(`user id ${process.getuid()} `), 'it warns');
    assert.equal((await server.get('/browse/a.txt')).text, 'a');
    const refused = await server.put('/browse/b.txt', 'b');
    assert.deepEqual([refused.status, refused.text], [403, 'The shared folder is read-only']);
    assert.doesNotMatch((await server.get('/')).text, /type="file"/);
  },
);

test('completion for another shell is a usage error', () => {
  const { status, stderr } = runScript(['completion', 'csh']);
  assert.deepEqual([status, /"csh".*bash, zsh or fish/.test(stderr)], [2, true]);
});
