//! One behaviour and one destination, which is the best case of every program.

use anyhow::Result;
use serde_json::json;
use testkit::*;

use super::beside_peers;
use crate::{bench::Bench, case::Case, report::Report, traffic::*};

const END: &str = "5f00:0:3::1";
const B6: &str = "5f00:0:3::b6";
const DT4: &str = "5f00:0:3::d4";

pub fn transit(bench: &Bench, report: &mut Report) -> Result<()> {
    measure(bench, report, Case::new("transit", |n| through(&[FAR], n, SMALL), hop), &[])
}

pub fn end(bench: &Bench, report: &mut Report) -> Result<()> {
    let case = Case::new("end", |n| through(&[END, FAR], n, SMALL), advanced);
    let case = case.with_sid(json!({"sid": END, "behavior": "End"}));
    measure(bench, report, case, &[format!("sr localsid address {END} behavior end")])
}

pub fn b6_case() -> Case {
    Case::new("b6", |n| through(&[B6, FAR], n, SMALL), |packet| tunnel(NODE, &CORE, 0, &advanced(packet)))
        .with_sid(json!({"sid": B6, "behavior": "End.B6.Encaps", "policy": "core"}))
}

pub fn b6(bench: &Bench, report: &mut Report) -> Result<()> {
    measure(bench, report, b6_case(), &[vpp_binding(B6)])
}

/// VPP has no relay, so it runs its plain binding SID.
pub fn relay(bench: &Bench, report: &mut Report) -> Result<()> {
    measure(bench, report, Case::relay("relay", json!({}), to_relay), &[vpp_binding(RELAY)])
}

pub fn encaps(bench: &Bench, report: &mut Report) -> Result<()> {
    let mut case =
        Case::new("encaps", |n| customer(n, "203.0.113.10", SMALL), |packet| tunnel(NODE, &CORE, 0, &hop(packet)));
    case.routes.push(json!({"prefix": "203.0.113.0/24", "policy": "core"}));
    measure(bench, report, case, &[vpp_binding(B6), format!("sr steer l3 203.0.113.0/24 via bsid {B6}")])
}

pub fn dt4(bench: &Bench, report: &mut Report) -> Result<()> {
    let case = Case::new("dt4", |n| through(&[DT4], n, SMALL), |packet| hop(payload(packet).1));
    let case = case.with_sid(json!({"sid": DT4, "behavior": "End.DT4", "vrf": "default"}));
    measure(bench, report, case, &[format!("sr localsid address {DT4} behavior end.dt4 0")])
}

pub fn usid(bench: &Bench, report: &mut Report) -> Result<()> {
    let packet = |n| wrapped(&sender(n), "5f00:0:8:6:d::", &customer(n, "203.0.113.10", SMALL));
    let case = Case::new("usid", packet, |packet| hop(&patched(packet, 24, &raw("5f00:0:6:d::"))));
    let case = case.with_sid(json!({"sid": "5f00:0:8::/48", "behavior": "End", "flavors": ["next-csid"]}));
    measure(bench, report, case, &["sr localsid prefix 5f00:0:8::/48 behavior un 16".into()])
}

fn vpp_binding(sid: &str) -> String {
    format!("sr policy add bsid {sid} next {} next {} encap", CORE[0], CORE[1])
}

fn measure(bench: &Bench, report: &mut Report, case: Case, vpp_setup: &[String]) -> Result<()> {
    report.single.push(beside_peers(bench, Case { vpp: Some(vpp_setup.into()), ..case })?);
    Ok(())
}
