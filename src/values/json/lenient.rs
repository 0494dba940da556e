//! A deserializer that gives each type what it asks for, however CoinPayments spelt it.

use std::{
    borrow::Cow,
    collections::{BTreeMap, btree_map},
};

use serde::{
    Deserializer,
    de::{
        DeserializeSeed, Error as _, IntoDeserializer, MapAccess, Unexpected, Visitor,
        value::SeqDeserializer,
    },
    forward_to_deserialize_any,
};
use serde_json::value::RawValue;

use super::JsonError;

type Result<T> = std::result::Result<T, JsonError>;

/// Compact JSON of bounded depth.
#[derive(Clone, Copy)]
pub(super) struct Lenient<'de>(pub(super) &'de RawValue);

impl<'de> Lenient<'de> {
    /// A string's content, or the spelling of a number or boolean.
    fn scalar(self) -> Option<Cow<'de, str>> {
        let text = self.0.get();
        match text.as_bytes().first()? {
            b'"' => serde_json::from_str::<String>(text).ok().map(Cow::Owned),
            b'{' | b'[' | b'n' => None,
            _ => Some(Cow::Borrowed(text)),
        }
    }

    fn is_empty(self) -> bool {
        matches!(self.0.get(), "null" | "[]" | "{}")
    }
}

fn mismatch<'de, V: Visitor<'de>>(visitor: &V) -> JsonError {
    JsonError::invalid_type(Unexpected::Other("value"), visitor)
}

/// An object's members. An error names the member only if it is a field of our struct, since any
/// other name is outside text.
struct MemberReader<'de> {
    rest: btree_map::IntoIter<String, &'de RawValue>,
    fields: &'static [&'static str],
    current: Option<(String, &'de RawValue)>,
}

impl<'de> MapAccess<'de> for MemberReader<'de> {
    type Error = JsonError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.current = self.rest.next();
        let name = self.current.as_ref().map(|(name, _)| name.as_str());
        name.map(|name| seed.deserialize(name.into_deserializer())).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (name, value) =
            self.current.take().ok_or_else(|| JsonError::custom("a value without a name"))?;
        seed.deserialize(Lenient(value)).map_err(|error| match value.get() {
            _ if !self.fields.contains(&name.as_str()) => error,
            "null" => JsonError::custom(format_args!("`{name}` is null, but it needs a value")),
            _ => JsonError::custom(format_args!("`{name}`: {error}")),
        })
    }
}

macro_rules! integers {
    ($($method:ident => $visit:ident,)+) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            match self.scalar().and_then(|text| text.trim().parse().ok()) {
                Some(number) => visitor.$visit(number),
                None => Err(mismatch(&visitor)),
            }
        }
    )+};
}

impl<'de> Deserializer<'de> for Lenient<'de> {
    type Error = JsonError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.0.get().as_bytes().first() {
            Some(b'{') => self.deserialize_map(visitor),
            Some(b'[') => self.deserialize_seq(visitor),
            Some(b't' | b'f') => self.deserialize_bool(visitor),
            Some(b'n') => visitor.visit_unit(),
            // Numbers too: as text they stay exact.
            _ => self.deserialize_str(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.scalar() {
            Some(text) => visitor.visit_string(text.into_owned()),
            None => Err(mismatch(&visitor)),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.scalar().map(|word| word.trim().to_ascii_lowercase()).as_deref() {
            Some("true" | "1") => visitor.visit_bool(true),
            Some("false" | "0") => visitor.visit_bool(false),
            _ => Err(mismatch(&visitor)),
        }
    }

    integers! {
        deserialize_i8 => visit_i8, deserialize_i16 => visit_i16, deserialize_i32 => visit_i32,
        deserialize_i64 => visit_i64, deserialize_i128 => visit_i128,
        deserialize_u8 => visit_u8, deserialize_u16 => visit_u16, deserialize_u32 => visit_u32,
        deserialize_u64 => visit_u64, deserialize_u128 => visit_u128,
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.0.get() {
            "null" | r#""""# => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let items = match self.0.get().as_bytes().first() {
            _ if self.is_empty() => Vec::new(),
            Some(b'[') => serde_json::from_str(self.0.get())?,
            // Some schemas have an object where the wire has a list of them.
            Some(b'{') => vec![self.0],
            _ => return Err(mismatch(&visitor)),
        };
        SeqDeserializer::new(items.into_iter().map(Self)).deserialize_any(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_struct("", &[], visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let members: BTreeMap<String, &RawValue> = match self.0.get().as_bytes().first() {
            // PHP writes an empty object as `[]`.
            _ if self.is_empty() => BTreeMap::new(),
            Some(b'{') => serde_json::from_str(self.0.get())?,
            _ => return Err(mismatch(&visitor)),
        };
        visitor.visit_map(MemberReader { rest: members.into_iter(), fields, current: None })
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        // No Rust type has such a name: it is how `RawValue` asks for the text itself.
        if name.starts_with('$') {
            Ok(self.0.deserialize_newtype_struct(name, visitor)?)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.scalar() {
            Some(word) => visitor.visit_enum(word.into_deserializer()),
            None => Err(mismatch(&visitor)),
        }
    }

    /// A command without a result may still send `[]`, `{}` or something new.
    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    // A float is offered text, and so fails. No number may be read inexactly.
    forward_to_deserialize_any! { f32 f64 char bytes byte_buf unit_struct tuple tuple_struct identifier }
}

impl<'de> IntoDeserializer<'de, JsonError> for Lenient<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
