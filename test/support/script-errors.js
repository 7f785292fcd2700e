// WebDriver does not report script errors, so a proxy has each page write down its own.
import { once } from 'node:events';
import http from 'node:http';

/** Runs in the page, before the page's own script. The notes outlast a navigation. */
function noteErrors() {
  const note = (text) => {
    sessionStorage.errors += `${text}\n`;
  };
  sessionStorage.errors ??= '';
  addEventListener('error', ({ message }) => note(message));
  addEventListener('unhandledrejection', ({ reason }) => note(reason));
  addEventListener('securitypolicyviolation', (event) => note(event.violatedDirective));
}

/** The errors so far, one a line. It is not a text if no page has kept notes. */
export const scriptErrorsOf = (page) => page.evaluate(() => sessionStorage.errors);

/** The address of a proxy that changes nothing but the start of the page's script. */
export async function watchScriptErrors(t, server) {
  const proxy = http.createServer((request, response) => {
    const { method, url: path, headers } = request;
    const isScript = path.startsWith('/assets/app.js');
    if (isScript) delete headers['accept-encoding'];

    const onward = http.request({ host: '127.0.0.1', port: server.port, method, path, headers });
    onward.on('error', () => response.destroy());
    onward.on('response', (answer) => {
      if (isScript) delete answer.headers['content-length'];
      response.writeHead(answer.statusCode, answer.headers);
      if (isScript) response.write(`'use strict';(${noteErrors})();`);
      answer.pipe(response);
    });
    request.pipe(onward);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.after(() => proxy.close().closeAllConnections());
  return `http://127.0.0.1:${proxy.address().port}`;
}
