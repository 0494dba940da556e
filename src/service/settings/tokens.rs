//! The tokens of the admin listener.

use super::{Result, sources::Sources};
use crate::values::{Sha256Key, words};

const MIN_CHARS: usize = 16;
const MAX_NAME_CHARS: usize = 64;
/// The token that is an operator. It is known by this, its key.
pub(crate) const MAIN_TOKEN: &str = "admin.token";

words! {
    /// What a token may do.
    pub(crate) enum Role {
        /// All but sending money.
        Operator = "operator",
        /// Read, and change nothing.
        Viewer = "viewer",
        /// Orders, checkouts, addresses and the feed of events.
        Shop = "shop",
        /// What a shop may, and making and reading withdrawals.
        Payer = "payer",
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Token {
    pub name: String,
    pub role: Role,
    pub key: Sha256Key,
}

impl Token {
    /// Compares in constant time.
    pub(crate) fn is(&self, other: &Sha256Key) -> bool {
        self.key.verifies(&[b"token"], &other.sign(&[b"token"]))
    }
}

/// All that are set. `warnings` gains a line for each table whose token is empty.
pub(super) fn read(sources: &Sources, warnings: &mut Vec<String>) -> Result<Vec<Token>> {
    let main = sources.optional(MAIN_TOKEN, key)?;
    let main = main.map(|key| Token { name: MAIN_TOKEN.into(), role: Role::Operator, key });
    let mut tokens = Vec::from_iter(main);
    for name in sources.table_names("admin.tokens") {
        let token_key = format!("admin.tokens.{name}.token");
        let role_key = format!("admin.tokens.{name}.role");
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        if !(1..=MAX_NAME_CHARS).contains(&name.len()) || !name.chars().all(is_plain) {
            let problem =
                format!("a token's name has up to {MAX_NAME_CHARS} letters, digits, _ and -");
            return Err(sources.fault("admin.tokens", problem));
        }
        let role = sources.optional(&role_key, str::parse)?;
        let Some(key) = sources.optional(&token_key, key)? else {
            warnings.push(format!("`{token_key}` is not set, so it lets nobody in"));
            continue;
        };
        let role = role.ok_or_else(|| {
            let roles = r#""operator", "viewer", "shop" or "payer""#;
            sources.fault(&token_key, format_args!("it needs `{role_key}` too: {roles}"))
        })?;
        if let Some(twin) = tokens.iter().find(|known| known.is(&key)) {
            let problem = format!(
                "it is the same token as `{}`, so its role would be unclear; `coinhook secret` makes another",
                twin.name
            );
            return Err(sources.fault(&token_key, problem));
        }
        tokens.push(Token { name: name.into(), role, key });
    }
    Ok(tokens)
}

fn key(token: &str) -> Result<Sha256Key, &'static str> {
    let key = Sha256Key::new(token).ok().filter(|_| token.chars().count() >= MIN_CHARS);
    key.ok_or("it needs at least 16 characters; `coinhook secret` makes one")
}
