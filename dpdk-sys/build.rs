//! Finds the system's DPDK, compiles the shim and generates the bindings.

use std::{env, path::PathBuf, process};

const FUNCTIONS: &str = "shim_.*|rte_eal_(init|cleanup)|rte_dev_(probe|remove)|rte_thread_(un)?register\
    |rte_pktmbuf_pool_create|rte_mempool_(free|in_use_count|avail_count)|rte_ring_create|rte_timer_(subsystem_init|manage)\
    |rte_eth_(from_rings|macaddr_get|stats_get|[rt]x_queue_setup|promiscuous_(en|dis)able|allmulticast_enable)\
    |rte_eth_dev_(get_port_by_name|info_get|configure|set_mtu|adjust_nb_rx_tx_desc|socket_id|start|stop|close)\
    |rte_eth_dev_(set_link_(up|down)|set_mc_addr_list|default_mac_addr_set|is_removed)";

fn missing(what: &str, package: &str, cause: &str) -> ! {
    eprintln!("srv6-relay needs {what}.");
    eprintln!("  Debian, Ubuntu: sudo apt-get install {package}\n\n{cause}");
    process::exit(1)
}

fn main() {
    println!("cargo::rerun-if-changed=shim.c");
    println!("cargo::rerun-if-changed=shim.h");
    let dpdk = pkg_config::Config::new().atleast_version("22.11").probe("libdpdk").unwrap_or_else(|error| {
        missing("the headers of DPDK 22.11 or later", "libdpdk-dev pkg-config", &error.to_string())
    });
    // For the build script of the product.
    println!("cargo::metadata=version={}", dpdk.version);
    // pkg-config lists no drivers, but replay calls this one directly.
    println!("cargo::rustc-link-lib=rte_net_ring");

    let mut flags = vec!["-include".to_owned(), "rte_config.h".to_owned(), "-D_GNU_SOURCE".to_owned()];
    flags.extend(dpdk.include_paths.iter().map(|path| format!("-I{}", path.display())));
    if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "x86_64") {
        // DPDK's own baseline, which its inline functions need.
        flags.push("-march=corei7".to_owned());
    }
    // For the events of a device that is unbound.
    flags.push("-DALLOW_EXPERIMENTAL_API".to_owned());
    cc::Build::new().file("shim.c").flags(&flags).opt_level(3).compile("shim");

    let builder = bindgen::builder()
        .header("shim.h")
        .clang_args(&flags)
        .allowlist_function(FUNCTIONS)
        .allowlist_var("SHIM_.*|RTE_PKTMBUF_HEADROOM|RTE_MAX_(ETHPORTS|LCORE)|RING_F_S[CP]_..Q")
        .blocklist_type("rte_(mbuf|mempool|ring)")
        .derive_default(true)
        .generate_comments(false)
        .prepend_enum_name(false);
    // bindgen panics when it finds no libclang.
    let bindings = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| builder.generate()))
        .unwrap_or_else(|_| missing("libclang to read DPDK's headers", "libclang-dev", ""))
        .expect("DPDK's headers parse");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    bindings.write_to_file(out.join("bindings.rs")).expect("OUT_DIR is writable");
}
