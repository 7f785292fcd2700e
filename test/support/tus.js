// tus requests by hand, for what a real client would never send.
export const TUS = { 'tus-resumable': '1.0.0' };
export const TUS_BODY = { ...TUS, 'content-type': 'application/offset+octet-stream' };

export const metadata = (values) =>
  Object.entries(values)
    .map(([key, text]) => `${key} ${Buffer.from(`${text}`).toString('base64')}`)
    .join(',');

export function create(server, values, length, { body, headers } = {}) {
  const fields = {
    ...(body ? TUS_BODY : TUS),
    'upload-length': length,
    'upload-metadata': metadata(values),
  };
  return server.send('POST', '/tus/', { ...fields, ...headers }, body);
}

export const createUrl = async (...args) => (await create(...args)).headers.location;

export const patch = (server, url, offset, body, headers) =>
  server.send('PATCH', url, { ...TUS_BODY, 'upload-offset': offset, ...headers }, body);

export const offsetOf = async (server, url) =>
  Number((await server.send('HEAD', url, TUS)).headers['upload-offset']);
