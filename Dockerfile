ARG BASE_IMAGE=docker.io/library/node:24-slim
FROM ${BASE_IMAGE}

# The launcher's cache, where every user id can read it.
ENV XDG_CACHE_HOME=/var/cache
COPY FileServer.ts /usr/local/bin/file-server
RUN chmod 755 /usr/local/bin/file-server \
  && file-server sanity \
  && rm -rf /root/.npm /tmp/* \
  && install -d -m 1777 -o 1000 -g 1000 /workdir

USER 1000:1000
WORKDIR /workdir
EXPOSE 8080
# It asks this container's own server, whose certificate is for another name.
# For a service named file-server, Kubernetes sets FILE_SERVER_PORT to a URL, which is no port.
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s CMD ["node", "-e", "\
  const get = (name) => process.env['FILE_SERVER_' + name]; \
  const path = ('/' + (get('PREFIX') ?? '') + '/healthz').replace(/[/]+/g, '/'); \
  const host = get('HOST') ?? '127.0.0.1', port = /^[0-9]+$/.test(get('PORT')) ? get('PORT') : 8080; \
  const request = { host, port, path, headers: { host: 'localhost' }, rejectUnauthorized: false }; \
  require(get('TLS_CERT') ? 'https' : 'http') \
    .get(request, (answer) => process.exit(answer.statusCode === 200 ? 0 : 1));"]
ENTRYPOINT ["file-server"]
CMD []
