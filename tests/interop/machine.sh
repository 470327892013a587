# shellcheck shell=bash disable=SC2034 # the host and the guest each use a part
# The guest's hardware. Each model of NIC has two cables of its own, with Linux at their far ends:
#
#   left - west    east - right

readonly MODULES=(9p 9pnet_virtio virtio_net e1000 e1000e vfio-pci vfio_iommu_type1 veth vrf dummy tun crc32c_generic nf_tables)
readonly MODELS=(virtio e1000 e1000e)
readonly ENDS=(left west east right)

# slot MODEL END: one for each NIC, so that each has an IOMMU group to itself.
slot() {
    local model end slot=4
    for model in "${MODELS[@]}"; do
        for end in "${ENDS[@]}"; do
            [[ $model-$end != "$1-$2" ]] || printf '%02x' $slot
            slot=$((slot + 1))
        done
    done
}

nic_options() {
    local model end device count=0
    for model in "${MODELS[@]}"; do
        for end in "${ENDS[@]}"; do
            device=virtio-net-pci,disable-legacy=on,iommu_platform=on
            [[ $model == virtio || $end == left || $end == right ]] || device=$model
            printf '%s\n' -netdev "hubport,id=to-$model-$end,hubid=$((count++ / 2))" \
                -device "$device,id=$model-$end,netdev=to-$model-$end,addr=$(slot "$model" "$end"),romfile="
        done
    done
}
