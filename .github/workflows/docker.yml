name: Docker image

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  build-and-run:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: docker build -t helmfx .
      - name: Check the installation, as the image's own user
        run: |
          test "$(docker run --rm --entrypoint id helmfx -u)" != 0
          docker run --rm --shm-size 1g helmfx doctor
      - name: Run an example on two ranks, as a user whom the image does not know
        run: |
          mkdir -m 777 data
          docker run --rm --shm-size 1g --user 4321:4321 -v "$PWD/data:/data" \
            helmfx run single-disk -n 2 -o out
          jq --exit-status '.ranks == 2 and .dice > 0.8' data/out/summary.json
          test "$(stat -c %u data/out/summary.json)" = 4321
