//! Mixed traffic: beside the peers, at other sizes, and in its less usual forms.

use anyhow::Result;

use super::{beside_peers, mpps};
use crate::{
    bench::Bench,
    kinds::{self, EVERYDAY, shaped_end, shaped_relay, with_hop_by_hop, with_tlv},
    mix::{Kind, Mix, Size, USUAL},
    report::Report,
};

pub fn measure(bench: &Bench, report: &mut Report, name: &str, kinds: &[Kind]) -> Result<()> {
    report.mixed.push(beside_peers(bench, Mix::of(name, kinds, USUAL))?);
    Ok(())
}

pub fn other_sizes(bench: &Bench, report: &mut Report) -> Result<()> {
    let sizes = [
        ("10,000 destinations", Size { destinations: 10_000, ..USUAL }),
        ("1,000 services of each kind", Size { services: 1000, ..USUAL }),
        ("5 segments", Size { segments: 5, ..USUAL }),
    ];
    for (name, size) in sizes {
        let [other, usual] =
            bench.compare([&Mix::of("other", &EVERYDAY, size), &Mix::of("usual", &EVERYDAY, USUAL)])?;
        report.ratio(&format!("mixed-all, {name}"), mpps(&other), "mixed-all", mpps(&usual));
    }
    Ok(())
}

pub fn unusual(bench: &Bench, report: &mut Report) -> Result<()> {
    let pairs: [(&str, Kind, &str, Kind); 9] = [
        ("relay, in a uSID container", kinds::relay_in_container, "mixed-relay", kinds::relay),
        ("REPLACE-CSID", kinds::replace_csid, "mixed-usid", kinds::usid),
        ("PSP", kinds::psp, "mixed-end", kinds::end),
        ("H.Encaps.L2", kinds::encaps_l2, "mixed-encaps", kinds::encaps),
        ("bridging", kinds::bridge, "mixed-dx2", kinds::dx2),
        ("End, with Hop-by-Hop", |mix| shaped_end(mix, with_hop_by_hop), "mixed-end", kinds::end),
        ("End, with a TLV", |mix| shaped_end(mix, with_tlv), "mixed-end", kinds::end),
        ("relay, with Hop-by-Hop", |mix| shaped_relay(mix, 1, with_hop_by_hop), "mixed-relay", kinds::relay),
        ("relay, with a TLV", |mix| shaped_relay(mix, 1, with_tlv), "mixed-relay", kinds::relay),
    ];
    for (name, kind, kin_name, kin) in pairs {
        let [unusual, plain] = bench.compare([&Mix::of("unusual", &[kind], USUAL), &Mix::of("kin", &[kin], USUAL)])?;
        report.ratio(name, mpps(&unusual), kin_name, mpps(&plain));
    }
    Ok(())
}
