//! The JSON Schema of the file, for editors.

use schemars::{Schema, generate::SchemaSettings, transform::RecursiveTransform};
use serde_json::{Value, json};

use super::schema::File;

/// In draft 7, which is the one that every editor reads.
pub fn json_schema() -> Schema {
    let settings = SchemaSettings::draft07()
        .with_transform(RecursiveTransform(allow_any_case))
        .with_transform(RecursiveTransform(allow_empty));
    settings.into_generator().into_root_schema_for::<File>()
}

/// The words stay, for completion. Patterns have no flag for case, so each letter is written in both.
fn allow_any_case(schema: &mut Schema) {
    // Only a choice has a type; the alternatives made here are visited too, and have none.
    if schema.get("type").is_none() {
        return;
    }
    let Some(words) = schema.remove("enum").or_else(|| Some(json!([schema.remove("const")?]))) else { return };
    let either = |c: char| match c {
        'a'..='z' | 'A'..='Z' => format!("[{}{}]", c.to_ascii_uppercase(), c.to_ascii_lowercase()),
        _ => format!("[{c}]"),
    };
    let spellings = words.as_array().into_iter().flatten().filter_map(Value::as_str);
    let spellings: Vec<String> = spellings.map(|word| word.chars().map(either).collect()).collect();
    schema.insert("anyOf".into(), json!([{"enum": words}, {"pattern": format!("^({})$", spellings.join("|"))}]));
}

/// A section that needs no key may be left blank, as in `west:`.
fn allow_empty(schema: &mut Schema) {
    if schema.get("type") == Some(&json!("object")) && schema.get("required").is_none() {
        schema.insert("type".into(), json!(["object", "null"]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_as_strict_as_check_about_keys_and_as_lenient_about_case() {
        let schema = json_schema().to_value();
        assert_eq!(schema["required"], json!(["node", "ports"]));
        assert_eq!(schema["additionalProperties"], false);
        assert_eq!(schema["definitions"]["Port"]["type"], json!(["object", "null"]));
        assert_eq!(
            schema["definitions"]["Idle"]["anyOf"],
            json!([{"enum": ["sleep", "spin"]}, {"pattern": "^([Ss][Ll][Ee][Ee][Pp]|[Ss][Pp][Ii][Nn])$"}])
        );
        assert!(schema["definitions"]["Behavior"].to_string().contains("[Ee][Nn][Dd][.][Dd][Tt][4][6]"));
    }
}
