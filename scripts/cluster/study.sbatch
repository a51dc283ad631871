#!/usr/bin/env bash
# A study as a job array, one shard a task. With helmfx's environment active:
#     sbatch --array=1-16 scripts/cluster/study.sbatch FILE DIR [more options of `helmfx study`]
# To repeat some tasks only, say how many shards there were:  SHARDS=16 sbatch --array=3,7 ...
#SBATCH --job-name=helmfx-study
#SBATCH --array=1-16
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
set -euo pipefail
usage="usage: sbatch --array=1-N study.sbatch FILE DIR [OPTION...]"
study=${1:?$usage} output=${2:?$usage}
shift 2

# Compute nodes may not write to the home folder.
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-${SCRATCH:-$PWD}/.cache}

shard=${SLURM_ARRAY_TASK_ID:?$usage}/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}
srun --kill-on-bad-exit=1 helmfx study "$study" -o "$output" --shard "$shard" "$@"
