#!/usr/bin/env bash
# One large case on many ranks. With helmfx's environment active:
#     sbatch scripts/cluster/case.sbatch CASE DIR [more options of `helmfx run`]
#SBATCH --job-name=helmfx
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --time=01:00:00
set -euo pipefail
usage="usage: sbatch case.sbatch CASE DIR [OPTION...]"
case=${1:?$usage} output=${2:?$usage}
shift 2

# Compute nodes may not write to the home folder.
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-${SCRATCH:-$PWD}/.cache}
# Sites often set OMP_NUM_THREADS=1. This lets rank 0 use the cores of the ranks that wait for it.
export HELMFX_THREADS=${HELMFX_THREADS:-16}

srun --kill-on-bad-exit=1 helmfx run "$case" -o "$output" "$@"
