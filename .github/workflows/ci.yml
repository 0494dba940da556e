name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    # The tests install Debian's packages, and Ubuntu's Chromium is a snap.
    container:
      image: rust:1.95-bookworm
      options: --privileged --init # the tests mount a small disk, and start a first process
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - run: rustup component add clippy rustfmt
      - run: .ci/run
