#!/bin/sh
# The recipe of ptm45.sserlib. Usage: cells/build.sh CARD [further options of sser characterize]
# CARD is the PTM 45 nm HP model card; docs/testing.md names its source.
set -eu
here=$(dirname "$0")
card=$1
shift
exec sser characterize "$here/ptm45.sp" "$here/ptm45_flip_flops.sp" --model "$card" \
    --samples 280 -o "$here/ptm45.sserlib" "$@"
