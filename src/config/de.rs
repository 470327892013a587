//! Lets serde read a `Document`, with errors that name the line and say what to write.
//!
//! A scalar is text until the type that wants it says otherwise, so a port may be called `1` and a
//! MAC address is never a number.

use std::{collections::HashMap, fmt};

use serde::{
    Deserializer,
    de::{self, DeserializeSeed, IntoDeserializer, MapAccess, Visitor, value::SeqDeserializer},
    forward_to_deserialize_any,
};

use super::{
    ConfigError, suggestion,
    yaml::{Kind, Place},
};

impl de::Error for ConfigError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }

    fn unknown_field(field: &str, known: &'static [&'static str]) -> Self {
        Self::new(format!("unknown key `{field}`; {}", suggestion(field, known.iter().copied())))
    }

    fn unknown_variant(value: &str, known: &'static [&'static str]) -> Self {
        Self::new(format!("unknown value `{value}`; {}", suggestion(value, known.iter().copied())))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(format!("the key `{field}` is missing; add it"))
    }
}

impl<'a> Place<'a> {
    pub fn expected(self, what: &str) -> ConfigError {
        self.error(match (self.text(), self.kind()) {
            (Some(text), _) => format!("expected {what}, not `{text}`"),
            (_, Kind::List) => format!("expected {what}, not a list"),
            (_, Kind::Map) => format!("expected {what}, not keys and values; if it has a colon, put it in quotes, and if it is a template, render it"),
            _ => format!("expected {what}, but nothing is written here"),
        })
    }

    fn locate<T>(self, result: Result<T, ConfigError>) -> Result<T, ConfigError> {
        result.map_err(|error| if error.line.is_some() { error } else { self.error(error.message) })
    }

    fn number(self, max: u64) -> Result<u64, ConfigError> {
        let number = self.text().and_then(|text| text.replace('_', "").parse().ok());
        number.filter(|number| *number <= max).ok_or_else(|| self.expected(&format!("a whole number up to {max}")))
    }
}

macro_rules! numbers {
    ($($method:ident: $kind:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
            self.locate(visitor.visit_u64(self.number(<$kind>::MAX.into())?))
        }
    )*};
}

impl<'de> Deserializer<'de> for Place<'de> {
    type Error = ConfigError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        match self.kind() {
            Kind::List => self.deserialize_seq(visitor),
            _ => self.deserialize_str(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        let text = self.text().ok_or_else(|| self.expected(&(&visitor as &dyn de::Expected).to_string()))?;
        self.locate(visitor.visit_borrowed_str(text))
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        let value = self.text().and_then(|text| text.to_lowercase().parse().ok());
        visitor.visit_bool(value.ok_or_else(|| self.expected("`true` or `false`"))?)
    }

    numbers!(deserialize_u8: u8, deserialize_u16: u16, deserialize_u32: u32);

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        if self.kind() == Kind::Null { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        match self.kind() {
            Kind::List | Kind::Null => self.locate(visitor.visit_seq(SeqDeserializer::new(self.items()))),
            _ => Err(self.expected("a list, such as `[a, b]`")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        match self.kind() {
            Kind::Map | Kind::Null => {
                self.locate(visitor.visit_map(Entries { items: self.items(), seen: HashMap::new() }))
            }
            _ => Err(self.expected("keys and values")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ConfigError> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ConfigError> {
        let text = self.text().ok_or_else(|| self.expected(&format!("one of {}", variants.join(", "))))?;
        let variant = variants.iter().copied().find(|variant| variant.eq_ignore_ascii_case(text));
        self.locate(visitor.visit_enum(variant.unwrap_or(text).into_deserializer()))
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ConfigError> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i64 u64 f32 f64 char bytes byte_buf unit unit_struct newtype_struct tuple
        tuple_struct identifier
    }
}

impl<'de> IntoDeserializer<'de, ConfigError> for Place<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Entries<'de, I> {
    items: I,
    /// The line of each key so far.
    seen: HashMap<&'de str, u32>,
}

impl<'de, I: Iterator<Item = Place<'de>>> MapAccess<'de> for Entries<'de, I> {
    type Error = ConfigError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, ConfigError> {
        let Some(key) = self.items.next() else { return Ok(None) };
        let name = key.text().ok_or_else(|| key.expected("a key"))?;
        if let Some(line) = self.seen.insert(name, key.line()) {
            return Err(key.error(format!("duplicate key `{name}`, first on line {line}; remove or rename one")));
        }
        seed.deserialize(key).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, ConfigError> {
        seed.deserialize(self.items.next().ok_or_else(|| ConfigError::new("a value is missing"))?)
    }
}
