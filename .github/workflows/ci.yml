# This workflow has not yet run on GitHub. The scripts that it calls have run on Debian 12, but never on
# Windows or macOS.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # As root on Debian, .ci/run installs the servers, the browser and the other programs that tests need.
    container:
      image: python:3.11-bookworm
      options: --init  # the tests kill processes, and something must reap the orphans
    env:
      # The real recordings cannot be published with the project, so their tests skip. Nothing else may be absent.
      MILLIFIX_TEST_DATA_OPTIONAL: "true"
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  # Install the wheel, get a fix from the service, and run the tests that need no server or other program.
  install:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: ubuntu-latest, python: "3.11", way: lowest}
          - {os: ubuntu-latest, python: "3.13", way: wheel}
          - {os: windows-latest, python: "3.13", way: wheel}
          - {os: macos-latest, python: "3.13", way: wheel}
          - {os: macos-15-intel, python: "3.12", way: wheel}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: >-
          python tools/try_install.py ${{ matrix.way }}
          tests/millifix/test_locate.py tests/millifix/test_public.py tests/millifix/samples tests/millifix/tracks
