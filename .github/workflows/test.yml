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
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      PIP_NO_CACHE_DIR: "1"
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          # 3.10 is for the pinned k2 stack; the last one is the default.
          python-version: |
            3.10
            3.11
      - name: Make room for two installs of PyTorch
        run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet
      - name: Install the programs that tests use as peers
        # Ubuntu's chromium is a snap, which cannot read the tests' files. The runner's Chrome takes its place.
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends $(sed 's/#.*//; /^chromium/d' scripts/debian-packages.txt)
          sudo ln -sf "$(command -v google-chrome)" /usr/local/bin/chromium
      - name: Lint, types and tests on both stacks
        # The tests on real speech skip, as their recordings are not in the repository. A missing peer fails.
        run: scripts/test -q --require={links,compilers,emulator,browser}
