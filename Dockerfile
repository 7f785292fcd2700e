ARG BASE_IMAGE=docker.io/library/node:24-slim
FROM ${BASE_IMAGE}

# The launcher's cache, where every user id can read it.
ENV XDG_CACHE_HOME=/var/cache
# --https keeps its certificate in /var/lib/file-server.
ENV XDG_STATE_HOME=/var/lib
COPY FileServer.ts /usr/local/bin/file-server
RUN chmod 755 /usr/local/bin/file-server \
  && file-server sanity \
  && rm -rf /root/.npm /tmp/* \
  && install -d -m 1777 -o 1000 -g 1000 /workdir /var/lib/file-server

USER 1000:1000
WORKDIR /workdir
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s CMD ["file-server", "--health-check"]
ENTRYPOINT ["file-server"]
CMD []
