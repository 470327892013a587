# shellcheck shell=bash
# Each stack ends the tunnels that the other begins.
. tests/interop/seg6.sh

network linux ours linux ours
check_lists
