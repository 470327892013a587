//! A bar chart of the rates beside the peers'.

use crate::report::Peers;

const SERIES: [(&str, &str); 3] =
    [("srv6-relay", "#0969da"), ("VPP", "#e08a1e"), ("testpmd (MAC rewrite only)", "#b6bec7")];
const WIDTH: f64 = 960.0;
const MARGIN: f64 = 24.0;
const BASELINE: f64 = 270.0;
const TALLEST: f64 = 190.0;
const BAR: f64 = 24.0;

pub fn svg(rows: &[Peers]) -> String {
    let rates = |row: &Peers| [Some(row.ours), row.vpp, Some(row.testpmd)];
    let shown: Vec<_> = (0..SERIES.len()).filter(|n| rows.iter().any(|row| rates(row)[*n].is_some())).collect();
    let highest = rows.iter().flat_map(rates).flatten().fold(0.0, f64::max);
    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} 304" font-family="sans-serif">"#),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        label(MARGIN, 26.0, 15, "start", "Million packets a second of mixed traffic, on one core and virtual ports"),
        rectangle(MARGIN, BASELINE, WIDTH - 2.0 * MARGIN, 1.0, "#57606a"),
    ];
    for (place, series) in shown.iter().enumerate() {
        let (x, (name, colour)) = (MARGIN + 100.0 * place as f64, SERIES[*series]);
        parts.extend([rectangle(x, 39.0, 10.0, 10.0, colour), label(x + 15.0, 48.0, 12, "start", name)]);
    }
    for (n, row) in rows.iter().enumerate() {
        let centre = MARGIN + (WIDTH - 2.0 * MARGIN) * (n as f64 + 0.5) / rows.len() as f64;
        parts.push(label(centre, BASELINE + 20.0, 13, "middle", &row.name));
        for (place, series) in shown.iter().enumerate() {
            let Some(rate) = rates(row)[*series] else { continue };
            let (x, height) = (centre + BAR * (place as f64 - shown.len() as f64 / 2.0), TALLEST * rate / highest);
            parts.push(rectangle(x + 1.0, BASELINE - height, BAR - 2.0, height, SERIES[*series].1));
            parts.push(label(x + BAR / 2.0, BASELINE - height - 4.0, 10, "middle", &format!("{rate:.1}")));
        }
    }
    parts.join("\n") + "\n</svg>\n"
}

fn rectangle(x: f64, y: f64, width: f64, height: f64, colour: &str) -> String {
    format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#)
}

fn label(x: f64, y: f64, size: u32, anchor: &str, text: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" text-anchor="{anchor}">{text}</text>"#)
}
