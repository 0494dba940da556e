//! The four kinds of value that both databases hold, and the Rust types that a column can have.

use std::borrow::Cow;

use bytes::Bytes;
use jiff::Timestamp;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Value<'a> {
    Null,
    Int(i64),
    Text(Cow<'a, str>),
    Blob(Cow<'a, [u8]>),
}

/// Statement parameters from anything that is `Into<Value>`.
macro_rules! values {
    ($($value:expr),* $(,)?) => { [$($crate::service::store::engine::Value::from($value)),*] };
}
pub(crate) use values;

macro_rules! into_value {
    ($($type:ty => |$from:ident| $value:expr,)+) => {$(
        impl<'a> From<$type> for Value<'a> {
            fn from($from: $type) -> Self {
                $value
            }
        }
    )+};
}

into_value! {
    i64 => |number| Self::Int(number),
    u32 => |number| Self::Int(number.into()),
    bool => |flag| Self::Int(flag.into()),
    Timestamp => |time| Self::Int(time.as_millisecond()),
    String => |text| Self::Text(text.into()),
    &'a str => |text| Self::Text(text.into()),
    &'a String => |text| Self::Text(text.into()),
    Vec<u8> => |bytes| Self::Blob(bytes.into()),
    &'a [u8] => |bytes| Self::Blob(bytes.into()),
    [u8; 32] => |bytes| Self::Blob(bytes.to_vec().into()),
    Bytes => |bytes| Self::Blob(Vec::from(bytes).into()),
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// A type that is stored in one column.
pub(crate) trait Column: Into<Value<'static>> {
    /// PostgreSQL's name for the column's type.
    const TYPE: &str;

    fn read(value: Value<'static>) -> Option<Self>;
}

macro_rules! column_types {
    ($($type:ty as $name:ident: $pattern:pat => $read:expr,)+) => {$(
        impl Column for $type {
            const TYPE: &str = stringify!($name);

            fn read(value: Value<'static>) -> Option<Self> {
                if let $pattern = value { $read } else { None }
            }
        }
    )+};
}

column_types! {
    i64 as int8: Value::Int(number) => Some(number),
    u32 as int8: Value::Int(number) => number.try_into().ok(),
    bool as int8: Value::Int(number) => Some(number != 0),
    Timestamp as int8: Value::Int(millis) => Timestamp::from_millisecond(millis).ok(),
    String as text: Value::Text(text) => Some(text.into_owned()),
    Vec<u8> as bytea: Value::Blob(bytes) => Some(bytes.into_owned()),
    [u8; 32] as bytea: Value::Blob(bytes) => bytes.as_ref().try_into().ok(),
    Bytes as bytea: Value::Blob(bytes) => Some(bytes.into_owned().into()),
}

impl<T: Column> Column for Option<T> {
    const TYPE: &str = T::TYPE;

    fn read(value: Value<'static>) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::read(value).map(Some) }
    }
}

/// Stores each of these types as the text of its `Display` and `FromStr`, or with `json`, as that.
macro_rules! text_columns {
    (json $($type:ty),+) => {
        $(text_columns!(@with $type, $crate::values::Json::of, serde_json::from_str);)+
    };
    (@with $type:ty, $write:path, $read:path) => {
        impl From<$type> for $crate::service::store::engine::Value<'_> {
            fn from(value: $type) -> Self {
                $write(&value).to_string().into()
            }
        }

        impl $crate::service::store::engine::Column for $type {
            const TYPE: &str = "text";

            fn read(value: $crate::service::store::engine::Value<'static>) -> Option<Self> {
                $read(&<String as $crate::service::store::engine::Column>::read(value)?).ok()
            }
        }
    };
    ($($type:ty),+) => { $(text_columns!(@with $type, std::convert::identity, str::parse);)+ };
}
pub(crate) use text_columns;
