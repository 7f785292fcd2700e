// node bare-server.js FOLDER PORT: the least that stores a PUT as safely as we do. It checks nothing.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';

const [root, port] = process.argv.slice(2);

async function store(path, body) {
  const draft = join(dirname(path), randomUUID());
  const file = await fs.open(draft, 'wx');
  for await (const chunk of body) await file.write(chunk);
  await file.sync();
  await file.close();
  await fs.link(draft, path);
  await fs.unlink(draft);

  const folder = await fs.open(dirname(path), 'r');
  await folder.sync();
  await folder.close();
}

createServer(async (request, response) => {
  const path = join(root, decodeURIComponent(request.url));
  if (request.method === 'MKCOL') await fs.mkdir(path);
  if (request.method === 'PUT') await store(path, request);
  response.writeHead(201, { 'content-length': 0 }).end();
}).listen(port, '127.0.0.1');
