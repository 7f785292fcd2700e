// Giving quotas, expiry and the time to take back, and the mistakes in that.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { startFromConfig } from '../support/reloading.js';
import { makeFolder, runToEnd, start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { parseDuration } = await importSource('base/parsers.ts');
const { formatDuration } = await importSource('common/wording.ts');

const files = { 'home/ada/': '', 'a: b/': '', 'tmp/': '' };
const RULES = [
  'Quota: /home/ada may hold 10 GiB',
  'Quota: /a: b may hold 500 MiB',
  'Expiry: files in /tmp go to the trash after 7 days',
];
const rulesOf = ({ out }) => out.split('\n').filter((line) => /^(Quota|Expiry):/.test(line));

test('flags, variables and the config file give the same rules, which the start states', async (t) => {
  const args = ['--quota=10G:/home/ada', '--quota', '500M:a: b/', '--expire=7d:/tmp'];
  const env = { FILE_SERVER_QUOTA: '10G:/home/ada\n500M:/a: b', FILE_SERVER_EXPIRE: '7d:/tmp' };
  const config =
    'quota:\n  - 10G:/home/ada\n  - "500M:/a: b"\nexpire:\n  7d: /tmp\ntake-back: 5m\n';
  for (const server of [
    await start(t, { files, args }),
    await start(t, { files, env }),
    await startFromConfig(t, config, { files }),
  ]) {
    assert.deepEqual([rulesOf(server), server.err], [RULES, '']);
  }
});

test('a wrong size, duration or path is a usage error that says what fits', async () => {
  const root = makeFolder({ 'a/': '', file: '' });
  for (const [args, words] of [
    [['--quota=10G'], /SIZE:PATH, as in 10G:\/home\/ada/],
    [['--quota=/a:10G'], /SIZE:PATH/],
    [['--quota=lots:/a'], /a size such as 500M/],
    [['--quota=1G:'], /a PATH after the colon/],
    [['--quota=1G:/a/../b'], /no "\." or "\.\."/],
    [['--quota=1G:/.file-server'], /--quota: the PATH .* is reserved/],
    [['--quota=1G:/a', '--quota=2G:a/'], /"\/a" is given twice/],
    [['--expire=7:/a'], /a duration such as 90s, 30m, 12h or 7d/],
    [['--expire=1M:/a'], /a duration such as/],
    [['--expire=0:/a'], /1s or more/],
    [['--expire=/a'], /DURATION:PATH, as in 7d:\/scratch/],
    [['--expire=1d:/.git'], /--expire: the PATH .* starts with a dot/],
    [['--expire=1d:/a', '--expire=2d:/a'], /given twice/],
    [['--take-back=soon'], /--take-back: .*a duration such as/],
  ]) {
    const { status, stderr } = await runToEnd([root, '--port=0', ...args]);
    assert.equal(status, 2, args.join(' '));
    assert.match(stderr, words);
  }
  const { status, stderr } = await runToEnd([join(root, 'file'), '--port=0', '--quota=1G:/']);
  assert.deepEqual([status, /one file is being shared/.test(stderr)], [2, true]);
});

test('a rule that may not do what was meant gets a warning', async (t) => {
  for (const [args, words] of [
    [['--quota=1G:/missing'], /--quota: the PATH "\/missing" does not exist/],
    [['--expire=1d:/file'], /--expire needs a folder, and "file" is a file/],
    [['--expire=1d:/', '--trash-days=0'], /--expire deletes files for good/],
    [['--expire=1d:/', '--allow=read'], /--expire takes nothing/],
  ]) {
    assert.match((await start(t, { files: { file: '' }, args })).err, words);
  }
});

test('durations are read and shown in their own units', () => {
  const shown = (text) => formatDuration(parseDuration(text));
  assert.deepEqual(['90s', '30m', '1h', '1.5h', '36h', '1d', '7 d'].map(shown), [
    '90 seconds',
    '30 minutes',
    '1 hour',
    '90 minutes',
    '36 hours',
    '1 day',
    '7 days',
  ]);
});
