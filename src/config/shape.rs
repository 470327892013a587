//! What kind of value each key takes, as the types of `schema` say.

use schemars::JsonSchema;
use serde_json::Value;

pub enum Shape {
    /// Keys of its own.
    Section(Vec<(String, Shape)>),
    /// Entries that the file names.
    Named(Box<Shape>),
    List(Box<Shape>),
    Truth,
    /// Any other single value, or several.
    Word,
}

impl Shape {
    pub fn of<T: JsonSchema>() -> Self {
        let schema = schemars::SchemaGenerator::default().into_root_schema_for::<T>().to_value();
        Self::read(&schema, &schema)
    }

    fn read(schema: &Value, root: &Value) -> Self {
        if let Some(named) = schema["$ref"].as_str().and_then(|name| root.pointer(name.trim_start_matches('#'))) {
            return Self::read(named, root);
        }
        let is = |kind: &str| schema["type"] == kind || schema["type"] == serde_json::json!([kind, "null"]);
        let inner = |key: &str| Box::new(Self::read(&schema[key], root));
        match schema["properties"].as_object() {
            Some(keys) => {
                Self::Section(keys.iter().map(|(key, value)| (key.clone(), Self::read(value, root))).collect())
            }
            // Where a key may be left out, the other alternative is null.
            None if schema["anyOf"].is_array() => Self::read(&schema["anyOf"][0], root),
            None if is("object") => Self::Named(inner("additionalProperties")),
            None if is("array") => Self::List(inner("items")),
            None if is("boolean") => Self::Truth,
            None => Self::Word,
        }
    }
}
