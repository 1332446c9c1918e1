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
  check:
    # This image has Java, Maven, Chromium and chromedriver, so .ci/run does not ask apt for them. That matters for
    # chromedriver: Ubuntu's package only installs a snap.
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      # .ci/run fails a test that would skip, and the real data cannot be shipped. So its tests are left out by name.
      PYTEST_ADDOPTS: -k "not test_fashion and not test_real_ and not test_naive2_scores"
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # The upgrade test takes the last release from the history.
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Keep apt from starting Redis and Prometheus, since the tests start their own
        run: |
          printf '#!/bin/sh\nexit 101\n' | sudo tee /usr/sbin/policy-rc.d
          sudo chmod +x /usr/sbin/policy-rc.d
      - run: .ci/run
