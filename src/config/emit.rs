//! Writes a configuration as YAML with one entry on each line, as people write it.

use serde_json::Value;

/// Of a whole file.
pub fn sections(file: &Value) -> String {
    let section = |(key, value): (&String, &Value)| match value {
        Value::Object(entries) if !entries.is_empty() => {
            let lines = entries.iter().map(|(name, entry)| format!("  {}: {}\n", text(name), flow(entry)));
            format!("{key}:\n{}", String::from_iter(lines))
        }
        Value::Array(items) if !items.is_empty() => {
            format!("{key}:\n{}", String::from_iter(items.iter().map(|item| format!("  - {}\n", flow(item)))))
        }
        _ => format!("{key}: {}\n", flow(value)),
    };
    file.as_object().into_iter().flatten().map(section).collect()
}

pub fn flow(value: &Value) -> String {
    match value {
        Value::String(word) => text(word),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(flow)).join(", ")),
        Value::Object(entries) => {
            let entries = entries.iter().map(|(key, value)| format!("{}: {}", text(key), flow(value)));
            format!("{{{}}}", Vec::from_iter(entries).join(", "))
        }
        other => other.to_string(),
    }
}

/// In quotes unless every reader of YAML takes it for text.
fn text(word: &str) -> String {
    const TRAPS: [&str; 9] = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    let is_name = word.starts_with(|c: char| c.is_ascii_alphabetic()) && !TRAPS.contains(&&*word.to_lowercase());
    let is_ipv4 = word.split('.').count() == 4 && word.starts_with(|c: char| c.is_ascii_digit());
    let is_plain = (is_name || is_ipv4) && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    if is_plain { word.into() } else { Value::from(word).to_string() }
}
