//! Recognising a password prompt, which can stand in the way of any HTTP request.

/// By a 401's `WWW-Authenticate`. A receiver that refuses an unsigned request sends no such one.
pub(super) fn asks_for_password(challenge: Option<&str>) -> bool {
    let challenge = challenge.unwrap_or_default().to_ascii_lowercase();
    ["basic", "digest", "negotiate", "ntlm"].iter().any(|scheme| challenge.starts_with(scheme))
}
