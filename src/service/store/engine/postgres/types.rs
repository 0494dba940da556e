//! Values on PostgreSQL's wire.

use std::{borrow::Cow, error::Error};

use bytes::BytesMut;
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::service::store::engine::Value;

type WireResult<T> = Result<T, Box<dyn Error + Sync + Send>>;

/// PostgreSQL's text cannot hold NUL. It is stored as `ESCAPE` and `0`, and `ESCAPE` as itself and
/// `1`.
const ESCAPE: char = '\u{1}';

fn escape(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte > 1) {
        return text.into();
    }
    text.replace(ESCAPE, "\u{1}1").replace('\0', "\u{1}0").into()
}

fn unescape(text: String) -> String {
    if text.contains(ESCAPE) {
        text.replace("\u{1}0", "\0").replace("\u{1}1", "\u{1}")
    } else {
        text
    }
}

impl ToSql for Value<'_> {
    fn to_sql(&self, wanted: &Type, out: &mut BytesMut) -> WireResult<IsNull> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(wanted, out),
            Self::Text(text) => escape(text).to_sql_checked(wanted, out),
            Self::Blob(bytes) => bytes.to_sql_checked(wanted, out),
        }
    }

    fn accepts(wanted: &Type) -> bool {
        [Type::INT8, Type::TEXT, Type::BYTEA].contains(wanted)
    }

    to_sql_checked!();
}

impl FromSql<'_> for Value<'static> {
    fn from_sql(sent: &Type, raw: &[u8]) -> WireResult<Self> {
        Ok(match *sent {
            Type::INT8 => i64::from_sql(sent, raw)?.into(),
            Type::BYTEA => raw.to_vec().into(),
            _ => unescape(String::from_sql(sent, raw)?).into(),
        })
    }

    fn from_sql_null(_: &Type) -> WireResult<Self> {
        Ok(Self::Null)
    }

    fn accepts(sent: &Type) -> bool {
        <Self as ToSql>::accepts(sent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mix_of_nul_and_the_escape_survives() {
        let alphabet = ['\0', ESCAPE, '0', '1'];
        for number in 0..4usize.pow(5) {
            let text: String = (0..5).map(|place| alphabet[(number >> (2 * place)) % 4]).collect();
            assert!(!escape(&text).contains('\0'));
            assert_eq!(unescape(escape(&text).into_owned()), text);
        }
    }
}
