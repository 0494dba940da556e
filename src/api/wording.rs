//! Outside text and errors, made fit for one line of a log.

const MAX_EXCERPT: usize = 300;

/// The start of outside text, fit for one line of a log or terminal.
pub(crate) fn excerpt(text: &[u8]) -> String {
    let start = String::from_utf8_lossy(&text[..text.len().min(MAX_EXCERPT)]);
    let mut line = String::new();
    for c in start.trim().chars() {
        if c.is_control() { line.extend(c.escape_default()) } else { line.push(c) }
    }
    if text.len() > MAX_EXCERPT {
        line.push('…');
    }
    line
}

/// What went wrong with a request: its root cause, and never its URL, which can be secret.
pub(crate) fn describe(error: reqwest::Error) -> String {
    let stage = if error.is_connect() { "cannot connect: " } else { "" };
    let error = error.without_url();
    let chain =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    chain.last().map(|root| format!("{stage}{root}")).unwrap_or_default()
}

/// An error with its chain of causes, on one line.
pub(crate) fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    let mut texts: Vec<_> = chain.map(ToString::to_string).collect();
    texts.dedup();
    texts.join(": ")
}
