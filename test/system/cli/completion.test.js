// Each completion script is loaded into its real shell, which is then asked to complete.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { ENV, launch, makeFolder, runScript, until } from '../../support/server.js';
import { shell } from '../../support/system.js';

const CASES = [
  ['--follow-', '--follow-symlinks'],
  ['--hea', '--health-check'],
  ['--no-dot', '--no-dotfiles'],
  ['--on-conflict ov', 'overwrite'],
  ['--on-conflict=rej', 'reject'],
  ['--config set', 'settings.yaml'],
  ['pho', 'photos'],
  ['hash-', 'hash-password'],
  ['completion fi', 'fish'],
];
const prepare = (name) =>
  makeFolder({
    script: runScript(['completion', name]).stdout,
    'settings.yaml': '',
    'photos/': '',
  });

for (const [name, command, setUp] of [
  ['bash', 'bash --norc -i', 'source ./script'],
  ['zsh', 'zsh -f -i', 'autoload -U compinit; compinit -uD; source ./script'],
]) {
  test(`${name} completes`, needs(name, 'script'), async (t) => {
    const cwd = prepare(name);
    const terminal = launch(t, ['script', '-qc', command, '/dev/null'], {
      cwd,
      env: { ...ENV, HOME: cwd, TERM: 'dumb' },
    });
    terminal.child.stdin.write(`${setUp}; file-server() { echo "GOT"" $*"; }; echo READY$?\n`);
    await until(() => terminal.out.includes('READY0'), 'the script is loaded');
    for (const [typed, wanted] of CASES) {
      terminal.out = '';
      terminal.child.stdin.write(`file-server ${typed}\t\n`);
      const [line] = await until(() => /GOT .*\r/.exec(terminal.out), `${typed} is completed`);
      assert.ok(line.includes(wanted), line);
    }
  });
}

test('fish completes', needs('fish'), () => {
  const cwd = prepare('fish');
  for (const [typed, wanted] of CASES) {
    const code = `function file-server; end; source script; complete -C 'file-server ${typed}'`;
    assert.ok(shell('fish', ['--no-config', '-c', code], { cwd }).includes(wanted), typed);
  }
});
