//! The four kinds of value that both databases hold, and rows of them.

use std::{borrow::Cow, str::FromStr};

use jiff::Timestamp;

use crate::service::store::{Result, StoreError};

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

/// A row to write, from the same.
macro_rules! row {
    ($($value:expr),* $(,)?) => { Vec::from($crate::service::store::engine::values![$($value),*]) };
}
pub(crate) use row;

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
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// A type that a column can be read as.
pub(crate) trait Column: Sized {
    fn read(value: Value<'static>) -> Option<Self>;
}

macro_rules! columns {
    ($($type:ty: $pattern:pat => $read:expr,)+) => {$(
        impl Column for $type {
            fn read(value: Value<'static>) -> Option<Self> {
                if let $pattern = value { $read } else { None }
            }
        }
    )+};
}

columns! {
    i64: Value::Int(number) => Some(number),
    u32: Value::Int(number) => number.try_into().ok(),
    bool: Value::Int(number) => Some(number != 0),
    Timestamp: Value::Int(millis) => Timestamp::from_millisecond(millis).ok(),
    String: Value::Text(text) => Some(text.into_owned()),
    Vec<u8>: Value::Blob(bytes) => Some(bytes.into_owned()),
}

impl<T: Column> Column for Option<T> {
    fn read(value: Value<'static>) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::read(value).map(Some) }
    }
}

/// A row, whose columns are taken from left to right.
#[derive(Debug)]
pub(crate) struct Row(pub std::vec::IntoIter<Value<'static>>);

impl Row {
    pub(crate) fn take<T: Column>(&mut self) -> Result<T> {
        self.0.next().and_then(T::read).ok_or_else(unreadable::<T>)
    }

    /// The next column, which stays in the row.
    pub(crate) fn peek(&self) -> Option<&Value<'static>> {
        self.0.as_slice().first()
    }

    /// A text column that holds the spelling of a `T`.
    pub(crate) fn parse<T: FromStr>(&mut self) -> Result<T> {
        self.take::<String>()?.parse().map_err(|_| unreadable::<T>())
    }
}

pub(crate) fn read_rows<T>(
    mut rows: Vec<Row>,
    read: impl Fn(&mut Row) -> Result<T>,
) -> Result<Vec<T>> {
    rows.iter_mut().map(read).collect()
}

fn unreadable<T>() -> StoreError {
    StoreError::Statement(format!("a column does not hold a {}", std::any::type_name::<T>()))
}
