# shellcheck shell=bash
# Intel's 82574L.
. tests/interop/nic.sh

check_nic e1000e e1000e
