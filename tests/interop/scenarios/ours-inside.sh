# shellcheck shell=bash
# Linux is headend, midpoint and egress around our node.
. tests/interop/seg6.sh

network linux ours linux linux
check_lists
