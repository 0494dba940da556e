//! Enums that are written as a word in JSON, settings and the store.

/// A word that names none of an enum's values.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected one of: {}", .expected.join(", "))]
pub struct UnknownWord {
    pub(crate) expected: &'static [&'static str],
}

/// Defines an enum of our own words, with `as_str`, `Display`, `FromStr` and serde. A word is read
/// in any letter case.
macro_rules! words {
    ($(#[$meta:meta])* $vis:vis enum $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $word:tt,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(derive_more::Display, serde::Serialize, serde_with::DeserializeFromStr)]
        #[display("{}", self.as_str())]
        #[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
        #[non_exhaustive]
        $vis enum $name {
            $($(#[$variant_meta])* #[serde(rename = $word)] $variant,)+
        }

        impl $name {
            /// Every value.
            #[allow(dead_code, reason = "not every private enum is listed")]
            $vis const ALL: &[Self] = &[$(Self::$variant),+];

            /// The word used in JSON and settings.
            $vis const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::values::UnknownWord;

            fn from_str(word: &str) -> std::result::Result<Self, Self::Err> {
                match word.trim() {
                    $(word if word.eq_ignore_ascii_case($word) => Ok(Self::$variant),)+
                    _ => Err($crate::values::UnknownWord { expected: &[$($word),+] }),
                }
            }
        }
    };
}

/// Defines an enum of CoinPayments' words: any letter case is read, and unknown words are kept.
macro_rules! open_words {
    ($(#[$meta:meta])* pub enum $name:ident {
        $($variant:ident = $word:literal $(| $alias:literal)*,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq, Hash)]
        #[derive(derive_more::Display, serde_with::SerializeDisplay, serde::Deserialize)]
        #[display("{}", self.as_str())]
        #[serde(from = "String")]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", $word, "`")] $variant,)+
            /// A word that this release does not know, as it was sent.
            Other(String),
        }

        impl $name {
            /// Every value but `Other`.
            pub const KNOWN: &[Self] = &[$(Self::$variant),+];

            /// The word as CoinPayments documents it.
            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$variant => $word,)+
                    Self::Other(word) => word,
                }
            }
        }

        impl<T: AsRef<str>> From<T> for $name {
            fn from(word: T) -> Self {
                let word = word.as_ref();
                $(if [$word $(, $alias)*].iter().any(|known| known.eq_ignore_ascii_case(word)) {
                    return Self::$variant;
                })+
                Self::Other(word.to_owned())
            }
        }
    };
}

pub(crate) use open_words;
pub(crate) use words;
