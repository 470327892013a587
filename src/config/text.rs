//! From the bytes of a file to text that a YAML parser reads as its author meant it.

use std::{borrow::Cow, net::Ipv6Addr};

use super::{ConfigError, limits};

/// UTF-8 or UTF-16, with or without a byte order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, ConfigError> {
    if bytes.len() > limits::FILE_BYTES {
        return Err(ConfigError::new(format!("the file is larger than {} MiB", limits::FILE_BYTES >> 20)));
    }
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] | rest @ [1..0x80, 0, ..] => utf16(rest, u16::from_le_bytes)?.into(),
        [0xfe, 0xff, rest @ ..] | rest @ [0, 1..0x80, ..] => utf16(rest, u16::from_be_bytes)?.into(),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => Cow::Borrowed(
            str::from_utf8(rest).map_err(|error| not_text().on_line(last_line(&rest[..error.valid_up_to()])))?,
        ),
    };
    // The parser would take a NUL for the end of the file.
    match text.find('\0') {
        Some(at) => Err(not_text().on_line(last_line(&text.as_bytes()[..at]))),
        None => Ok(text),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, ConfigError> {
    let (units, odd) = bytes.as_chunks();
    let text = char::decode_utf16(units.iter().map(|pair| unit(*pair))).collect::<Result<String, _>>();
    text.ok().filter(|_| odd.is_empty()).ok_or_else(not_text)
}

fn not_text() -> ConfigError {
    ConfigError::new("this is not text; save the file as UTF-8")
}

fn last_line(bytes: &[u8]) -> u32 {
    1 + bytes.iter().filter(|byte| **byte == b'\n').count() as u32
}

/// Puts quotes around bare IPv6 addresses that start or end with `::`, which YAML misreads. It also
/// joins the surrogate pairs that JSON has and YAML lacks.
pub fn quote_addresses(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len());
    for line in text.split_inclusive('\n') {
        if line.contains("::") || has_surrogate(line) {
            quote_in_line(line, &mut quoted)
        } else {
            quoted.push_str(line)
        }
    }
    quoted
}

fn has_surrogate(text: &str) -> bool {
    text.contains("\\ud") || text.contains("\\uD")
}

fn quote_in_line(mut line: &str, out: &mut String) {
    let separator = |c: char| c.is_whitespace() || "[]{},".contains(c);
    while let Some(first) = line.chars().next() {
        let len = match first {
            '#' => line.len(),
            '"' => {
                let mut escaped = false;
                let closes = |c| {
                    let is_plain = !escaped;
                    escaped = is_plain && c == '\\';
                    is_plain && c == '"'
                };
                line[1..].find(closes).map_or(line.len(), |end| end + 2)
            }
            '\'' => line[1..].find(first).map_or(line.len(), |end| end + 2),
            _ if separator(first) => first.len_utf8(),
            _ => line.find(separator).unwrap_or(line.len()),
        };
        let (word, rest) = line.split_at(len);
        let misread = (word.starts_with("::") || word.ends_with("::"))
            && word.split('/').next().is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
            // Only where a value starts, not in the middle of a name.
            && (out.trim_end_matches([' ', '\t']).chars().last()).is_none_or(|c| ":-[,\n".contains(c));
        if misread {
            out.extend(["\"", word, "\""])
        } else if let Some(text) = has_surrogate(word).then(|| serde_json::from_str::<String>(word).ok()).flatten() {
            out.push_str(&serde_json::Value::from(text).to_string())
        } else {
            out.push_str(word)
        }
        line = rest;
    }
}
