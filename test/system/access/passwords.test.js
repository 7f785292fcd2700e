// Passwords that come from a terminal or from another program.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { statusAs } from '../../support/accounts.js';
import { needs } from '../../support/needs.js';
import { launch, SCRIPT, startScript, until } from '../../support/server.js';
import { shell } from '../../support/system.js';

test('on a terminal, hash-password asks twice and echoes nothing', needs('script'), async (t) => {
  const terminal = launch(t, ['script', '-qec', `'${SCRIPT}' hash-password`, '/dev/null']);
  for (const prompt of ['Password: ', 'Again: ']) {
    await until(() => terminal.out.includes(prompt), `it asks ${prompt}`);
    terminal.child.stdin.write('hunter2\r');
  }
  await terminal.exited;
  assert.doesNotMatch(terminal.out, /hunter2/);
  const server = await startScript(t, {
    args: ['--user', `ada:${/scrypt\S+/.exec(terminal.out)[0]}`],
  });
  assert.equal(await statusAs(server, 'ada:hunter2'), 200);
});

test('python-requests logs in with the password grün', needs('python-requests'), async (t) => {
  const server = await startScript(t, { args: ['--user=zoë:grün'] });
  const program = `import requests
session = requests.Session()
session.trust_env = False
print(session.get('${server.url}/browse/', auth=('zoë', 'grün')).status_code)`;
  assert.equal(shell('/usr/bin/python3', ['-X', 'utf8', '-c', program]), '200\n');
});
