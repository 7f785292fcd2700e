// What a terminal shows on a machine with several networks. It runs in a namespace of its own.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { intercept } from '../support/intercept.js';
import { needs } from '../support/needs.js';
import { ENV, launch, makeFolder, SCRIPT, until } from '../support/server.js';
import { shell } from '../support/system.js';

const NETWORKS = `echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
  echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6
  ip link add docker0 type veth peer name lan0
  ip address add 172.17.0.1/16 dev docker0 && ip link set docker0 up
  ip address add 10.0.0.7/24 dev lan0 && ip link set lan0 up
  until ip link show lan0 | grep -q 'state UP'; do sleep 0.1; done`;

/** The `env` for a server that sees no sign of a container, even if the tests run in one. */
function outsideContainer() {
  const { env } = intercept({
    before: ['exists', 'access', 'stat'],
    path: /\.(docker|container)env$/,
    redirect: (path) => `${path}.absent`,
  });
  return { ...env, container: undefined, KUBERNETES_SERVICE_HOST: undefined };
}

/** Half blocks, white on black, as a picture. */
function toPicture(rows) {
  const lines = rows.flatMap((row) =>
    ['█▀', '█▄'].map((lit) => [...row].map((cell) => (lit.includes(cell) ? 255 : 0))),
  );
  const scaled = lines.flatMap((line) =>
    Array(6).fill(line.flatMap((value) => Array(6).fill(value))),
  );
  return Buffer.concat([
    Buffer.from(`P5 ${scaled[0].length} ${scaled.length} 255\n`),
    Buffer.from(scaled.flat()),
  ]);
}

test(
  'with IPv6 off, the LAN comes before a bridge, and the QR code holds it',
  needs('network namespaces', 'script', 'zbarimg'),
  async (t) => {
    const command = `${NETWORKS}\nexec script -qc 'exec "$SERVER"' /dev/null`;
    const terminal = launch(t, ['unshare', '-rn', 'sh', '-c', command], {
      cwd: makeFolder(),
      env: { ...ENV, ...outsideContainer(), SERVER: SCRIPT },
    });
    // Ctrl-C drops what the terminal has not shown yet. A row of text holds two of the code's.
    const rows = () => terminal.out.match(/(?<=40m)[█▀▄ ]+(?=.\[0m)/g) ?? [];
    await until(() => 2 * rows().length >= rows()[0]?.length, 'the code is square');
    terminal.child.stdin.write('\x03');
    await terminal.exited;
    const urls = ['localhost', '10.0.0.7', '172.17.0.1'].map((host) => `http://${host}:8080/`);
    assert.deepEqual(terminal.out.match(/^http\S+/gm), urls);
    const picture = toPicture(rows());
    assert.equal(
      shell('zbarimg', ['-q', '--raw', join(makeFolder({ 'qr.pgm': picture }), 'qr.pgm')]),
      `${urls[1]}\n`,
    );
  },
);
