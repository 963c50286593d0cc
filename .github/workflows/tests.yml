# Only Linux has really been run, through .ci/run. This workflow has not yet run on any system.
# The real data cannot be redistributed, so the tests that need them are skipped here.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.versions }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
        versions: [highest]
        include:
          - { os: ubuntu-latest, python: "3.11", versions: lowest-direct }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install uv
      - run: uv pip install --system --resolution ${{ matrix.versions }} --editable '.[dev]'
      # With CI set, a test that lacks the real data or Chromium fails instead of skipping.
      - run: env -u CI python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint
