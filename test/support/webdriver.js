// Drives real Firefox and real WebKit with the same few WebDriver commands, and no package.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { ENV, freePort, launch, makeFolder, send, until } from './server.js';

const PATIENCE_MS = 60_000;

/** Firefox resolves no name, and starts none of its own services. */
const FIREFOX_OFFLINE = {
  'network.dns.disabled': true,
  'network.proxy.type': 0,
  'network.trr.mode': 5,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'dom.push.connection.enabled': false,
  'app.normandy.enabled': false,
  'browser.region.network.url': '',
  'browser.safebrowsing.malware.enabled': false,
  'browser.safebrowsing.phishing.enabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'extensions.update.enabled': false,
  'media.gmp-manager.updateEnabled': false,
};

/** A page in a browser. `command` takes the name and the parameters of a Marionette command. */
class Page {
  constructor(command) {
    this.command = command;
  }

  goTo(url) {
    return this.command('Navigate', { url });
  }

  resize(width, height) {
    return this.command('SetWindowRect', { width, height });
  }

  back() {
    return this.command('Back', {});
  }

  /** Runs a function in the page. It travels as text, so it can use no variable of the test. */
  evaluate(action, ...args) {
    return this.command('ExecuteScript', { script: `return (${action})(...arguments)`, args });
  }

  /** Waits until an element that matches is displayed and holds this text. */
  waitFor(selector, text = '') {
    const isShown = (selector, text) =>
      [...document.querySelectorAll(selector)].some(
        (element) => element.getClientRects().length > 0 && element.textContent.includes(text),
      );
    return this.waitUntil(`${selector} shows "${text}"`, isShown, selector, text);
  }

  waitUntil(what, condition, ...args) {
    return until(() => this.evaluate(condition, ...args), what, PATIENCE_MS);
  }

  async click(selector) {
    await this.waitFor(selector);
    await this.command('ElementClick', { id: await this.find(selector) });
  }

  /** For a file input, `text` is paths, one a line. */
  async type(selector, text) {
    await this.command('ElementSendKeys', { id: await this.find(selector), text });
  }

  async find(selector) {
    const element = await this.command('FindElement', { using: 'css selector', value: selector });
    return Object.values(element)[0];
  }
}

/** Runs a program in a home of its own. It and all that it starts end with the test. */
async function launchBrowser(t, command, { home, port, env }) {
  let run;
  t.after(() => run.child.exitCode === null && process.kill(-run.child.pid, 'SIGTERM'));
  const ownEnv = { PATH: ENV.PATH, HOME: home, TMPDIR: home, XDG_RUNTIME_DIR: home, ...env };
  run = launch(t, command, { env: ownEnv, detached: true });

  const isReady = () => {
    assert.equal(run.child.exitCode, null, run.err);
    return isListening(port);
  };
  await until(isReady, `${command[0]} listens`, PATIENCE_MS);
}

async function isListening(port) {
  const probe = net.connect(port, '127.0.0.1');
  const connected = await once(probe, 'connect').catch(() => undefined);
  probe.destroy();
  return connected !== undefined;
}

export async function openFirefox(t) {
  const port = await freePort();
  const preferences = Object.entries({ ...FIREFOX_OFFLINE, 'marionette.port': port });
  const lines = preferences.map(
    ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});`,
  );
  const home = makeFolder({ 'profile/user.js': lines.join('\n') });
  const flags = ['--headless', '--marionette', '--no-remote', '--profile', join(home, 'profile')];
  await launchBrowser(t, ['firefox-esr', ...flags], { home, port });

  const command = await connectToMarionette(port);
  await command('NewSession', {});
  return new Page(command);
}

/** A message is `LENGTH:JSON`. The first is a greeting, and each later one answers a command. */
async function connectToMarionette(port) {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  let unread = Buffer.alloc(0);
  socket.on('data', (data) => {
    unread = Buffer.concat([unread, data]);
    const start = unread.indexOf(':') + 1;
    if (start === 0 || unread.length < start + Number.parseInt(unread, 10)) return;
    socket.emit('message', JSON.parse(unread.subarray(start)));
    unread = Buffer.alloc(0);
  });
  const nextMessage = () => once(socket, 'message', { signal: AbortSignal.timeout(PATIENCE_MS) });
  await nextMessage();

  let lastId = 0;
  return async (name, parameters) => {
    const message = JSON.stringify([0, ++lastId, `WebDriver:${name}`, parameters]);
    socket.write(`${Buffer.byteLength(message)}:${message}`);
    const [[, , error, result]] = await nextMessage();
    if (error) throw new Error(`${name}: ${error.message}`);
    return result?.value;
  };
}

/** Where each command is posted, in WebDriver over HTTP. */
const COMMAND_PATHS = {
  SetWindowRect: 'window/rect',
  Navigate: 'url',
  Back: 'back',
  ExecuteScript: 'execute/sync',
  FindElement: 'element',
  ElementClick: 'element/ID/click',
  ElementSendKeys: 'element/ID/value',
};

/** MiniBrowser has no network services of its own. */
export async function openWebKit(t) {
  const port = await freePort();
  const driver = ['WebKitWebDriver', '--host=127.0.0.1', `--port=${port}`];
  const env = { WEBKIT_DISABLE_COMPOSITING_MODE: '1', NO_AT_BRIDGE: '1', GIO_USE_VFS: 'local' };
  const desktop = ['xvfb-run', '-a', 'dbus-run-session'];
  await launchBrowser(t, [...desktop, ...driver], { home: makeFolder(), port, env });

  const post = async (path, body) => {
    const answer = await send(`http://127.0.0.1:${port}`, 'POST', path, {}, JSON.stringify(body));
    const { value } = answer.json();
    if (answer.status !== 200) throw new Error(`${path}: ${value.error} ${value.message}`);
    return value;
  };
  const browser = { binary: findMiniBrowser(), args: ['--automation'] };
  const capabilities = { alwaysMatch: { 'webkitgtk:browserOptions': browser } };
  const { sessionId } = await post('/session', { capabilities });
  return new Page((name, { id, ...parameters }) =>
    post(`/session/${sessionId}/${COMMAND_PATHS[name].replace('ID', id)}`, parameters),
  );
}

export function findMiniBrowser() {
  const names = fs.existsSync('/usr/lib') ? fs.readdirSync('/usr/lib') : [];
  const folders = names.map((name) => join('/usr/lib', name));
  const candidates = ['4.1', '4.0'].flatMap((version) =>
    folders.map((folder) => join(folder, `webkit2gtk-${version}/MiniBrowser`)),
  );
  return candidates.find((path) => fs.existsSync(path));
}
