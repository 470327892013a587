//! Says why DPDK could not use a PCI device, before it tries. Nothing here changes the system.

use std::{
    fs::{self, OpenOptions},
    io::ErrorKind,
    path::Path,
};

use anyhow::{Result, bail, ensure};

/// Those that hand the device to DPDK, and those that share it with DPDK.
const USABLE: [&str; 4] = ["vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core"];
/// VFIO lets these stay in a group that it uses.
const HARMLESS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

/// `root` is `/`, but for tests.
pub fn check(root: &Path, address: &str) -> Result<()> {
    let device = root.join("sys/bus/pci/devices").join(address);
    ensure!(device.exists(), "there is no such PCI device; `lspci -D` lists them");
    let bind = |address: &str| format!("dpdk-devbind.py --bind=vfio-pci {address}");
    let driver = link_name(&device.join("driver")).unwrap_or("no driver".into());
    ensure!(
        USABLE.contains(&driver.as_str()),
        "it is bound to {driver}; run `modprobe vfio-pci` and `{}`",
        bind(address)
    );
    let Some(group) = link_name(&device.join("iommu_group")).filter(|_| driver == "vfio-pci") else { return Ok(()) };

    for member in fs::read_dir(device.join("iommu_group/devices"))?.flatten() {
        if let Some(driver) =
            link_name(&member.path().join("driver")).filter(|driver| !HARMLESS.contains(&driver.as_str()))
        {
            let other = member.file_name().to_string_lossy().into_owned();
            bail!(
                "it shares IOMMU group {group} with {other}, which {driver} holds; run `{}` or use another slot",
                bind(&other)
            );
        }
    }
    let file = root.join("dev/vfio").join(&group);
    match OpenOptions::new().read(true).write(true).open(&file).map_err(|error| error.kind()) {
        Err(ErrorKind::PermissionDenied) => {
            bail!("no permission for {0}; run as root, or `chown $USER {0}`", file.display())
        }
        Err(ErrorKind::ResourceBusy) if !is_open_here(&file) => {
            bail!("another process has {}; stop it first", file.display())
        }
        _ => Ok(()),
    }
}

/// For this device, which is to start again, or for another of its group.
fn is_open_here(file: &Path) -> bool {
    let open = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    open.filter_map(|entry| fs::read_link(entry.path()).ok()).any(|target| target == file)
}

fn attribute(address: &str, name: &str) -> Option<String> {
    Some(fs::read_to_string(Path::new("/sys/bus/pci/devices").join(address).join(name)).ok()?.trim().to_owned())
}

pub fn is_gone(address: &str) -> bool {
    attribute(address, "vendor").is_none()
}

pub fn numa_node(address: &str) -> Option<u32> {
    attribute(address, "numa_node")?.parse().ok()
}

/// VMware's vmxnet3 does, for each receive queue.
pub fn fills_two_rings(address: &str) -> bool {
    attribute(address, "vendor").is_some_and(|vendor| vendor == "0x15ad")
}

fn link_name(link: &Path) -> Option<String> {
    Some(fs::read_link(link).ok()?.file_name()?.to_string_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_obstacle_is_named_with_its_remedy() {
        let root = tempfile::tempdir().unwrap();
        let (devices, group) = (root.path().join("sys/bus/pci/devices"), root.path().join("groups/7"));
        let said = || check(root.path(), "0000:03:00.0").map_or_else(|error| error.to_string(), |()| "fine".into());
        let bind = |address: &str, driver: &str| {
            let device = devices.join(address);
            _ = fs::remove_dir_all(&device);
            [&device, &group.join("devices")].iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
            symlink(Path::new("../drivers").join(driver), device.join("driver")).unwrap();
            symlink(&group, device.join("iommu_group")).unwrap();
            _ = symlink(&device, group.join("devices").join(address));
        };
        assert!(said().contains("no such PCI device"));
        bind("0000:03:00.0", "ixgbe");
        assert!(said().contains("bound to ixgbe") && said().contains("--bind=vfio-pci 0000:03:00.0"));
        bind("0000:03:00.0", "vfio-pci");
        bind("0000:03:00.1", "ixgbe");
        assert!(said().contains("shares IOMMU group 7 with 0000:03:00.1"));
        bind("0000:03:00.1", "vfio-pci");
        assert_eq!(said(), "fine");
    }
}
