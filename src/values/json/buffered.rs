//! Reading raw JSON from serde's own buffer.
//!
//! Only `serde_json` can hand out a value's text. For a tagged enum, serde first reads the input
//! into a buffer, and that text is gone. It is then written anew from the buffer.

use std::fmt;

use serde::{
    Deserializer,
    de::{Error, MapAccess, Visitor},
    forward_to_deserialize_any,
};

/// A deserializer for a [`RawValue`](serde_json::value::RawValue), which asks for a newtype.
pub(super) struct MaybeBuffered<D>(pub D);

impl<'de, D: Deserializer<'de>> Deserializer<'de> for MaybeBuffered<D> {
    type Error = D::Error;

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        raw: V,
    ) -> Result<V::Value, D::Error> {
        if !self.0.is_human_readable() {
            // A binary format has stored `serde_json`'s wrapper, which is not the value.
            return self.0.deserialize_newtype_struct(name, raw);
        }
        self.0.deserialize_newtype_struct(name, TextOrBuffer { name, raw })
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.0.deserialize_any(visitor)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

struct TextOrBuffer<V> {
    name: &'static str,
    raw: V,
}

impl<'de, V: Visitor<'de>> Visitor<'de> for TextOrBuffer<V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.raw.expecting(f)
    }

    /// This is how `serde_json` hands out the text.
    fn visit_map<A: MapAccess<'de>>(self, text: A) -> Result<V::Value, A::Error> {
        self.raw.visit_map(text)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, buffer: D) -> Result<V::Value, D::Error> {
        let mut text = Vec::new();
        serde_transcode::transcode(buffer, &mut serde_json::Serializer::new(&mut text))
            .map_err(Error::custom)?;
        serde_json::Deserializer::from_reader(&*text)
            .deserialize_newtype_struct(self.name, self.raw)
            .map_err(Error::custom)
    }
}
