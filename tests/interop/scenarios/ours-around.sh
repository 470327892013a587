# shellcheck shell=bash
# Our nodes are headend, midpoint and egress around Linux.
. tests/interop/seg6.sh

network ours linux ours ours
check_lists
