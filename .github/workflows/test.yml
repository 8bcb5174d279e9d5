name: test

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
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    env:
      PIP_NO_CACHE_DIR: "1"  # two installs of PyTorch leave little room on a runner's disk
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # 3.10 is for the pinned k2 stack; the last one is the default.
          python-version: |
            3.10
            3.11
      - name: Install the programs that tests use as peers
        run: sudo apt-get update && sudo apt-get install --yes $(sed 's/#.*//' scripts/debian-packages.txt)
      - name: Lint, types and tests on both stacks
        run: scripts/test -q  # the tests on real speech skip, as their recordings are not in the repository
