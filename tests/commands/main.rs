//! The program as users run it, on real DPDK ports.

mod captures;
mod changes;
mod control;
mod faults;
mod replay;
mod run;
mod soak;
mod watching;

use std::{
    fs,
    path::PathBuf,
    process::{Command, Output},
};

use serde_json::Value;
use tempfile::TempDir;
use testkit::*;

const RELAY: &str = "5f00:0:3:b6::";

/// `SRV6_RELAY` names another build than the test's own.
fn program() -> String {
    std::env::var("SRV6_RELAY").unwrap_or(env!("CARGO_BIN_EXE_srv6-relay").into())
}

/// A folder with `node.yaml`, in which commands run.
struct Home(TempDir);

/// A relay whose ports `west` and `east` have these keys, with `more` at the top level.
fn home(west: &str, east: &str, more: &str) -> Home {
    let home = Home(TempDir::new().unwrap());
    let neighbor =
        |n| format!("addresses: [fd00:{n}::1/64], neighbors: [{{address: fd00:{n}::2, mac: 02:00:00:00:00:99}}]");
    let (west_link, east_link) = (neighbor(1), neighbor(2));
    let config = format!(
        "node: {{address: 2001:db8::3}}
ports:
  west: {{{west_link}, {west}}}
  east: {{{east_link}, {east}}}
routes: [{{prefix: 2001:db8::/32, via: fd00:1::2}}, {{prefix: 5f00::/16, via: fd00:2::2}}]
policies:
  core: {{segments: [5f00:0:4::1, 5f00:0:5::1]}}
sids: [{{sid: {RELAY}/64, behavior: End.B6.Encaps.Relay, policy: core}}]
{more}"
    );
    fs::write(home.path("node.yaml"), config).unwrap();
    home
}

impl Home {
    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn edit(&self, from: &str, to: &str) {
        let config = fs::read_to_string(self.path("node.yaml")).unwrap();
        assert!(config.contains(from));
        fs::write(self.path("node.yaml"), config.replace(from, to)).unwrap();
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(program());
        command.args(arguments.split(' ')).current_dir(&self.0);
        // Never the socket of a node that really runs on this machine.
        if arguments.starts_with("run") && !arguments.contains("--socket") {
            command.args(["--socket", "s"]);
        }
        command
    }

    #[track_caller]
    fn exits(&self, status: i32, arguments: &str) -> Output {
        let output = self.command(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{}", String::from_utf8_lossy(&output.stderr));
        output
    }

    #[track_caller]
    fn stdout(&self, arguments: &str) -> String {
        String::from_utf8(self.exits(0, arguments).stdout).unwrap()
    }

    /// The output of a shell `script`, in which `$0` is the program.
    #[track_caller]
    fn piped(&self, script: &str) -> String {
        let output = Command::new("sh").args(["-c", script, &program()]).current_dir(&self.0).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.stdout(&format!("{arguments} --json"))).unwrap()
    }

    #[track_caller]
    fn fails(&self, arguments: &str, message: &str) {
        let stderr = String::from_utf8(self.exits(1, arguments).stderr).unwrap();
        assert!(stderr.contains(message), "{stderr}");
    }
}

/// A frame for the relay from source number `n`.
fn data(n: usize, len: usize) -> Vec<u8> {
    framed(&tunnel(&format!("2001:db8:1::{:x}", n + 1), &[RELAY, "5f00:0:6::d"], 0, &udp4("10.0.0.1", "10.0.0.2", len)))
}

#[test]
fn check_names_the_file_and_the_line() {
    let home = home("device: net_null0", "device: net_null1", "");
    assert!(home.stdout("check node.yaml").contains("is valid"));
    home.stdout("check --strict node.yaml");
    home.edit("device: net_null1", "device: net_null1, vrf: ");
    home.stdout("check node.yaml");
    home.fails("check --strict node.yaml", "node.yaml:4: `vrf` is blank");
    home.edit("policy: core", "policy: cor");
    home.fails("check node.yaml", "node.yaml:8: unknown policy `cor`; did you mean `core`?");
    home.fails("check absent.yaml", "absent.yaml: No such file");
    home.exits(2, "check");
}

#[test]
fn a_file_of_the_first_release_stays_valid() {
    let home = home("", "", "");
    fs::write(home.path("node.yaml"), include_str!("released.yaml")).unwrap();
    assert!(home.stdout("check node.yaml").contains("ports: 4, routes: 2, policies: 2, SIDs: 6"));
}
