# shellcheck shell=bash
# Intel's 82540EM.
. tests/interop/nic.sh

check_nic e1000 e1000
