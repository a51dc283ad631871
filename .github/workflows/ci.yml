name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - name: Install system packages
        run: |
          sudo apt-get update
          sudo apt-get install --yes python3-venv python3-dev \
            libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1
      - run: bash .ci/run
