# shellcheck shell=bash
# The paravirtual NIC of most virtual machines.
. tests/interop/nic.sh

check_nic virtio virtio-pci
