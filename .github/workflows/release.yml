name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: write
jobs:
  release:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - env:
          # A variable of the repository, such as 'Name <address>'.
          MAINTAINER: ${{ vars.MAINTAINER }}
          REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
        run: >-
          docker run --rm --privileged -e MAINTAINER -e REPOSITORY -v "$PWD:/checkout" rust:1-bookworm sh -ec
          'git config --global safe.directory /checkout;
          rustup component add rust-src;
          rustup target add x86_64-unknown-linux-musl aarch64-unknown-linux-musl;
          /checkout/packaging/release'
      - env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes dist/*
