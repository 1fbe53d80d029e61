name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      # The tests need root on Debian 12, and make namespaces and containers of their own.
      - run: >-
          docker run --rm --privileged --init -v "$PWD:/source:ro" rust:1-bookworm sh -ec
          'cp -R /source /checkout; rustup component add clippy rustfmt; /checkout/.ci/run'
