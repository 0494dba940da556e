name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # for the last release's commit
      - run: rustup default 1.95
      - run: scripts/check-release dependencies advisories api package

  packages:
    needs: check
    runs-on: ubuntu-24.04
    # The program then runs on Debian 12 and later.
    container: rust:1.95-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - run: scripts/package
      - uses: actions/upload-artifact@v7
        with:
          name: packages
          path: target/dist/

  publish:
    needs: packages
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
      - uses: actions/download-artifact@v8
        with:
          name: packages
          path: dist
      - name: Build the image, for `docker load`
        run: |
          version=${GITHUB_REF_NAME#v}
          docker build -f docker/Dockerfile -t "coinhook:$version" .
          docker save "coinhook:$version" | gzip >"dist/coinhook-$version-image.tar.gz"
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --notes "See CHANGELOG.md." dist/*
        env:
          GH_TOKEN: ${{ github.token }}
