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
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            str::from_utf8(rest).map(Cow::from).or_else(|_| with_odd_comments(rest))?
        }
    };
    // The parser would take a NUL for the end of the file.
    match text.find('\0') {
        Some(at) => Err(not_text().on_line(last_line(&text.as_bytes()[..at]))),
        None => Ok(text),
    }
}

/// A comment may be in any encoding, such as Latin-1.
fn with_odd_comments(bytes: &[u8]) -> Result<Cow<'_, str>, ConfigError> {
    for (line, number) in bytes.split(|byte| *byte == b'\n').zip(1..) {
        let has_comment = |start: &str| start.starts_with('#') || start.contains(" #") || start.contains("\t#");
        if line.utf8_chunks().next().is_some_and(|start| !start.invalid().is_empty() && !has_comment(start.valid())) {
            return Err(not_text().on_line(number));
        }
    }
    Ok(String::from_utf8_lossy(bytes))
}

/// What a character is called, if it cannot be seen or looks like a space.
pub fn invisible(c: char) -> Option<&'static str> {
    Some(match c {
        '\u{a0}' | '\u{202f}' => "no-break space",
        '\u{ad}' => "soft hyphen",
        '\u{200b}' | '\u{2060}' => "zero-width space",
        '\u{200c}' | '\u{200d}' => "zero-width joiner",
        '\u{feff}' => "byte order mark",
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => "direction mark",
        '\u{2028}' | '\u{2029}' => "line separator",
        _ if c.is_whitespace() && !c.is_ascii() => "unusual space",
        _ => return None,
    })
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
    let (mut quoted, mut has_begun) = (String::with_capacity(text.len() + text.len() / 16), false);
    for line in text.split_inclusive('\n') {
        // The parser would hold all of a JSON file as tokens, in case it turns out to be a key.
        if let Some(first) = line.trim_start().chars().next().filter(|first| !has_begun && *first != '#') {
            has_begun = true;
            quoted.push_str(if matches!(first, '{' | '[') { "--- " } else { "" });
        }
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
