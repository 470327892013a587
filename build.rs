//! Tells the program which commit and which DPDK it is built from.

use std::{env, path::Path, process::Command};

fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git").args(arguments).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8(output.stdout).ok()?.trim().to_owned())
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Source that was unpacked inside another repository has no commit of its own.
    let commit = Path::new(".git").exists().then(|| git(&["rev-parse", "--short", "HEAD"])).flatten();
    // The log of HEAD grows with every commit and checkout.
    let log = git(&["rev-parse", "--git-path", "logs/HEAD"]).filter(|log| commit.is_some() && Path::new(log).exists());
    if let Some(log) = log {
        println!("cargo::rerun-if-changed={log}");
    }
    println!("cargo::rustc-env=SRV6_RELAY_COMMIT={}", commit.as_deref().unwrap_or("unknown"));
    println!("cargo::rustc-env=SRV6_RELAY_DPDK={}", env::var("DEP_DPDK_VERSION").expect("dpdk-sys says its version"));
}
