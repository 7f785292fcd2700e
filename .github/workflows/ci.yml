name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: node:24-bookworm
      # The checks mount file systems and run podman, whose storage needs a real one.
      options: --privileged --volume /dev:/dev --volume containers:/var/lib/containers
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
